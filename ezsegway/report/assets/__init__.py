"""The HTML, CSS and scripts that `page` joins into one file."""
