"""`obsden explain`: why a pair was chosen or not, and what a station gave, in plain text."""
