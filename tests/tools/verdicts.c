/* usage: verdicts DEVICE FRAME...
 *
 * Prints on one line what the XDP program on a device does to each FRAME (see frame_spec.h), or
 * "unfiltered". Unlike real traffic, it need not wait to learn of a drop. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <err.h>
#include <net/if.h>

#include "tests/support/frames/frame_spec.h"

static const char *verdict_of(int program_fd, const char *text)
{
	static struct built_frame frame;
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame.bytes, .repeat = 1);
	struct frame_spec spec;

	if (!frame_spec_parse(&spec, text))
		errx(EXIT_FAILURE, "cannot make the frame '%s'", text);
	frame_spec_build(&spec, &frame);
	run.data_size_in = frame.length;
	if (bpf_prog_test_run_opts(program_fd, &run))
		err(EXIT_FAILURE, "run '%s'", text);
	return run.retval == XDP_DROP ? "drop" : run.retval == XDP_PASS ? "pass" : "other";
}

int main(int argc, char **argv)
{
	uint32_t id;
	int fd;

	if (argc < 3)
		errx(EXIT_FAILURE, "usage: DEVICE FRAME...");
	if (bpf_xdp_query_id(if_nametoindex(argv[1]), 0, &id))
		err(EXIT_FAILURE, "%s", argv[1]);
	if (!id)
		return puts("unfiltered") < 0;
	fd = bpf_prog_get_fd_by_id(id);
	for (int i = 2; i < argc; i++)
		printf("%s%c", verdict_of(fd, argv[i]), i + 1 < argc ? ' ' : '\n');
	return EXIT_SUCCESS;
}
