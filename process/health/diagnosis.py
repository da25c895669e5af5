from process.health.finding import Finding


def diagnose(evidence, earlier):
    return []
