# usage: tests/bench/run.sh race | awk -f tests/bench/race_plot.awk >docs/race.svg
# Draws the race: a panel for each size, and in it a pair of bars for each set.
function value(name) { return $column[name] + 0 }

function label(x, y, anchor, text) {
	printf "<text x=\"%d\" y=\"%d\" text-anchor=\"%s\">%s</text>\n", x, y, anchor, text
}

function bar(x, y, ns, scale, colour) {
	printf "<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"9\" fill=\"%s\"/>\n", x, y, ns * scale, colour
	label(x + ns * scale + 4, y + 8, "start", ns ? sprintf("%.0f", ns) : "not built")
}

$1 == "race" {
	for (i = 2; i <= NF; i++)
		column[$i] = i
}

$1 ~ /_/ && !/FAILED/ {
	split($1, name, "_")
	if (!(name[2] in rows))
		sizes[panels++] = name[2]
	at = name[2] SUBSEP rows[name[2]]++
	set[at] = name[1]
	ours[at] = value("xdp_ns")
	peer[at] = value("acl_ns")
	if (ours[at] > most[name[2]]) most[name[2]] = ours[at]
	if (peer[at] > most[name[2]]) most[name[2]] = peer[at]
}

END {
	OURS = "#0072b2"
	PEER = "#e69f00"
	printf "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 %d 390\"", 290 * panels
	print " font-family=\"sans-serif\" font-size=\"11\">"
	print "<rect width=\"100%\" height=\"100%\" fill=\"white\"/>"
	label(10, 18, "start", "ns a packet; shorter is better; each panel has its own scale")
	printf "<rect x=\"400\" y=\"9\" width=\"10\" height=\"10\" fill=\"%s\"/>\n", OURS
	label(415, 18, "start", "xdpcls")
	printf "<rect x=\"470\" y=\"9\" width=\"10\" height=\"10\" fill=\"%s\"/>\n", PEER
	label(485, 18, "start", "rte_acl")
	for (panel = 0; panel < panels; panel++) {
		size = sizes[panel]
		left = 290 * panel + 45
		label(left, 48, "start", size " rules")
		for (row = 0; row < rows[size]; row++) {
			top = 58 + 27 * row
			label(left - 6, top + 13, "end", set[size, row])
			bar(left, top, ours[size, row], 200 / most[size], OURS)
			bar(left, top + 11, peer[size, row], 200 / most[size], PEER)
		}
	}
	print "</svg>"
}
