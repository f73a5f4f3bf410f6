"""Maps as plain coordinates. matplotlib and the page draw the same ones."""
