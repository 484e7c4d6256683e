/* usage: verifier_cost OBJECT | ID
 * Prints the instructions that the verifier explored, for each program of a BPF object that it
 * loads, or for a program that is loaded already. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <ctype.h>
#include <err.h>

#include "compiler/base/util.h"

static void cost_print(int fd)
{
	struct bpf_prog_info info = {};
	__u32 size = sizeof(info);

	if (bpf_obj_get_info_by_fd(fd, &info, &size))
		err(EXIT_FAILURE, "cannot describe the program");
	printf("%s %u\n", info.name, info.verified_insns);
}

int main(int argc, char **argv)
{
	struct bpf_object *object;
	struct bpf_program *program;

	if (argc == 2 && isdigit(*argv[1])) {
		cost_print(bpf_prog_get_fd_by_id(strtoul(argv[1], NULL, 10)));
		return EXIT_SUCCESS;
	}
	object = argc == 2 ? bpf_object__open(argv[1]) : NULL;
	if (!object || bpf_object__load(object))
		errx(EXIT_FAILURE, "cannot load the object");
	bpf_object__for_each_program(program, object)
		cost_print(bpf_program__fd(program));
	return EXIT_SUCCESS;
}
