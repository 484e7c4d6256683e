# usage: awk -v title=WORD -v columns='COLUMN...' -f table.awk
#
# Lays out lines of "NAME KEY=VALUE...", and ends with each column's geomean and its worst case.
# A COLUMN is a KEY, or a ratio: HEADING<KEY/KEY if less is better, HEADING>KEY/KEY if more is.
# Names that end in _SIZE are summed up for each size. A line with FAILED fails the table.

function cell(c, text) { printf " %" (length(heading[c]) > 9 ? length(heading[c]) : 9) "s", text }
function is_ratio(c) { return c in divisor }

function value_of(c) {
	if (!is_ratio(c))
		return heading[c] in value ? value[heading[c]] : "-"
	return dividend[c] in value && divisor[c] in value ? value[dividend[c]] / value[divisor[c]] : "-"
}

function show(c, number) { cell(c, sprintf(is_ratio(c) ? "%.2f" : number < 20 ? "%.1f" : "%.0f", number)) }

function note(at, c, number) {
	if (!counts[at]++ || (more_is_better[c] ? number < worst[at] : number > worst[at]))
		worst[at] = number
	logs[at] += log(number)
}

function sum_up(size, kind,    c) {
	printf "%-14s", kind " " size
	for (c = 1; c <= n_columns; c++)
		if (!counts[size, c])
			cell(c, "")
		else
			show(c, kind == "worst" ? worst[size, c] : exp(logs[size, c] / counts[size, c]))
	print ""
}

BEGIN {
	printf "%-14s", title
	n_columns = split(columns, heading, " ")
	for (c = 1; c <= n_columns; c++) {
		more_is_better[c] = index(heading[c], ">")
		if (split(heading[c], part, "[<>/]") == 3) {
			heading[c] = part[1]
			dividend[c] = part[2]
			divisor[c] = part[3]
		}
		cell(c, heading[c])
	}
	print ""
	fflush()
}

/FAILED/ {
	printf "%-14s FAILED\n", $1
	failed = 1
	next
}

{
	split("", value)
	for (i = 2; i <= NF; i++)
		if (split($i, part, "=") == 2)
			value[part[1]] = part[2]
	size = match($1, /_[0-9]+k$/) ? substr($1, RSTART + 1) : ""
	if (!rows[size]++)
		sizes[n_sizes++] = size
	printf "%-14s", $1
	for (c = 1; c <= n_columns; c++) {
		text = value_of(c)
		cell(c, is_ratio(c) && text != "-" ? sprintf("%.2f", text) : text)
		if (text ~ /^[0-9.]+$/ && text + 0 > 0)
			note(size SUBSEP c, c, text + 0)
	}
	print ""
	fflush()
}

END {
	for (i = 0; i < n_sizes; i++)
		if (rows[sizes[i]] > 1) {
			sum_up(sizes[i], "geomean")
			sum_up(sizes[i], "worst")
		}
	exit failed
}
