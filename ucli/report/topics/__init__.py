"""Each module gathers what a run shows on one subject, for screens, the page and the exports alike."""
