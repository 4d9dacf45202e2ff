"""Why a frame holds no packet. Outcomes lie above every EtherType and link type."""

FIRST = 1 << 32
(
    DECODED,
    CUT_SHORT,
    BAD_IP,
    OTHER_FAMILY,
    OTHER_PPP,
    WIFI_NO_DATA,
    WIFI_ENCRYPTED,
    WIFI_FRAGMENT,
    OTHER_LINK,  # plus its number, as is the next
    OTHER_ETHERTYPE,
) = range(FIRST, 11 * FIRST, FIRST)
