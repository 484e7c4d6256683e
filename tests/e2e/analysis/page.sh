# shellcheck shell=bash
# Reads page.html, which "check --html" wrote.

# write_page ARGUMENT...: whether or not there are findings.
write_page() {
	xdpcls check --html page.html "$@" >findings || (($? == 1))
}

as_text() {
	sed 's/<[^>]*>/ /g' | tr -s ' ' | sed 's/^ //; s/ $//; s/ :\([0-9]\)/:\1/g; /^$/d'
}

page_text() {
	sed '1,/<\/style>/d' page.html | as_text
}

# A line for each: packets, bytes, text, chain and place.
busiest() {
	grep '^<tr><td>' page.html | as_text
}

uncounted() {
	sed -n 's/^<div class=uncounted>//p' page.html | as_text
}

unused() {
	sed -n 's/^<div class=row>//p' page.html | as_text
}
