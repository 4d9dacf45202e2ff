"""Golden models, exact answers, metrics and trace generators."""
