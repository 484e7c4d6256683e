#include "loader/sys/realtime.h"

#include <zlib.h>

#include "loader/sys/system.h"

/* Before this version, a real-time kernel ran one softirq at a time on each CPU. */
#define FIRST_PREEMPTING "6.18"
#define SERIALISING_OPTION "CONFIG_PREEMPT_RT_NEEDS_BH_LOCK=y"

/* Leaves the first line that has @wanted in @line. The file may be gzipped. */
static bool find_line(const char *path, const char *wanted, char *line, int size)
{
	gzFile file = gzopen(path, "re");
	bool found = false;

	while (file && !found && gzgets(file, line, size))
		found = strstr(line, wanted);
	if (file)
		gzclose(file);
	return found;
}

int realtime_check(struct diag *diag)
{
	char line[1024], release[65];

	if (!find_line("/proc/version", " PREEMPT_RT ", line, sizeof(line)) ||
	    sscanf(line, "Linux version %64s", release) != 1 ||
	    strverscmp(release, FIRST_PREEMPTING) < 0)
		return 0;
	if (find_line("/proc/config.gz", SERIALISING_OPTION, line, sizeof(line)) ||
	    find_line(path_of("/boot/config-%s", release).text, SERIALISING_OPTION, line,
		      sizeof(line)))
		return 0;
	return diag_system(
		diag, -EOPNOTSUPP,
		"Linux %s has PREEMPT_RT, under which one frame can interrupt the judging of another and get its verdict" HELP
		"boot a kernel without PREEMPT_RT, or one built with " SERIALISING_OPTION,
		release);
}
