"""Made-up countries and their surveys."""
