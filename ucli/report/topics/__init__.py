"""What a run shows on each subject. Screens, the page and the exports all draw on these."""
