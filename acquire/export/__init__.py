"""Results as text for other programs: swprepost, Geopsy's Dinver, and spreadsheets."""
