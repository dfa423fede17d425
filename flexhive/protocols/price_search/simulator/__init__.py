"""The system simulator of Samadi (2015), section 4.4: made-up homes that stand in for real ones."""
