#include "tests/support/oracle/classbench_oracle.h"

#include <err.h>

static uint32_t next_number(char **text, int base)
{
	*text += strcspn(*text, "0123456789");
	return strtoul(*text, text, base);
}

static struct classbench_rule rule_read(char *line)
{
	struct classbench_rule rule = { 0 };
	uint32_t *lo = rule.lo, *hi = rule.hi;

	for (int column = COLUMN_SRC; column <= COLUMN_DST; column++) {
		for (int byte = 0; byte < 4; byte++)
			lo[column] = lo[column] << 8 | next_number(&line, 10);
		hi[column] = low_bits(32 - next_number(&line, 10));
		lo[column] &= ~hi[column];
		hi[column] |= lo[column];
	}
	for (int column = COLUMN_SPORT; column <= COLUMN_DPORT; column++) {
		lo[column] = next_number(&line, 10);
		hi[column] = next_number(&line, 10);
	}
	lo[COLUMN_PROTOCOL] = hi[COLUMN_PROTOCOL] = next_number(&line, 16);
	if (!next_number(&line, 16)) {
		lo[COLUMN_PROTOCOL] = 0;
		hi[COLUMN_PROTOCOL] = 255;
	}
	return rule;
}

struct classbench_set classbench_set_read(const char *path)
{
	AUTO_FCLOSE FILE *file = fopen(path, "re");
	struct classbench_set set = { 0 };
	size_t room = 0;
	char line[256];

	if (!file)
		err(2, "%s", path);
	while (fgets(line, sizeof(line), file)) {
		if (line[0] != '@')
			continue;
		if (line[strcspn(line, ".:")] != '.')
			errx(2, "%s: not an IPv4 rule: %s", path, line);
		if (set.count == room) {
			room = 2 * room + 1024;
			set.rules = reallocarray(set.rules, room, sizeof(*set.rules));
			if (!set.rules)
				err(2, "%s", path);
		}
		set.rules[set.count++] = rule_read(line);
	}
	if (!set.count)
		errx(2, "%s: no ClassBench rules", path);
	return set;
}

void classbench_header_read(char *line, uint32_t header[COLUMNS])
{
	for (int column = 0; column < COLUMNS; column++)
		header[column] = next_number(&line, 10);
}

size_t classbench_first_match(const struct classbench_set *set, const uint32_t header[COLUMNS])
{
	for (size_t i = 0; i < set->count; i++) {
		const struct classbench_rule *rule = &set->rules[i];
		int column = 0;

		while (column < COLUMNS && rule->lo[column] <= header[column] &&
		       header[column] <= rule->hi[column])
			column++;
		if (column == COLUMNS)
			return i + 1;
	}
	return 0;
}
