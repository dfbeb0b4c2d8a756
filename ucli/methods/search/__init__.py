"""Ways to find, mend and improve schedules. They see cuts, prices and costs, and none of a study's features."""
