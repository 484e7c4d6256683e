#include "tests/bench/frames.h"

#include <err.h>
#include <linux/if_ether.h>

#include "tests/support/frames/frame_spec.h"

void frames_read(struct frames *frames, const char *path)
{
	AUTO_FCLOSE FILE *file = fopen(path, "re");
	static struct built_frame frame;
	char line[256];

	while (file && frames->count < FRAMES_MAX && fgets(line, sizeof(line), file)) {
		struct frame_spec spec;

		if (!frame_spec_parse(&spec, strtok(line, "\n")))
			errx(2, "not a frame: %s", line);
		frame_spec_build(&spec, &frame);
		memcpy(frames->at[frames->count], frame.bytes, MIN(frame.length, FRAME_BYTES));
		memcpy(frames->at[frames->count++], "\2\0\0\0\0\1", ETH_ALEN);
	}
	if (!frames->count)
		errx(2, "%s: no frames", path);
}
