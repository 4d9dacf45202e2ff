import json

import pytest

from flowsketch.toolchain import install, tools, versions


def test_the_published_versions_are_those_of_the_reports(root):
    reports = [json.loads(path.read_text()) for path in root.glob("build/reports/*.json")]
    assert reports
    for report in reports:
        assert report["tools"].keys() == versions.PUBLISHED.keys()
        assert not versions.differences(report["tools"]), "update versions.PUBLISHED"


@pytest.mark.parametrize(
    ("name", "printed", "differs"),
    [
        (tools.NEXTPNR, "Next Generation Place and Route (Version {}+dfsg-9+b4)", False),
        (tools.NEXTPNR, "Next Generation Place and Route (Version nextpnr-{}-42-gabc)", True),
        ("yosys", "Yosys {}+15", True),
        ("yosys", "Yosys {}1", True),
        ("yosys", "a wrapper", True),
    ],
)
def test_only_debians_revision_is_ignored(name, printed, differs):
    assert bool(versions.differences({name: printed.format(versions.PUBLISHED[name])})) == differs


def test_setup_warns_of_another_version_and_renews_only_if_asked(database, flowsketch, monkeypatch):
    renewals = []
    monkeypatch.setattr(install, "install", lambda *_, renew, keyring: renewals.append(renew))
    monkeypatch.setitem(versions.PUBLISHED, tools.NEXTPNR, "0.1")
    done = flowsketch("setup")
    assert (done.status, renewals) == (0, [])
    assert "the manual's figures were made with 0.1," in done.err
    assert (flowsketch("setup", "--renew").status, renewals) == (0, [True])


def test_a_machine_without_apt_is_sent_to_the_manual(refused, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "docs/install.md" in refused("setup", "--renew")


@pytest.mark.needs("apt-get")
@pytest.mark.parametrize(("name", "cause"), [("keys", "is missing"), ("my keys", "plainer path")])
def test_a_keyring_that_apt_could_not_use_is_refused(refused, name, cause):
    assert cause in refused("setup", "--renew", "--keyring", f"/nowhere/{name}")
