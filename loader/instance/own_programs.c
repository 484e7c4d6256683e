#include "loader/instance/own_programs.h"

#include <fcntl.h>

#include "loader/instance/generated.h"
#include "loader/kernel/prog_meta.h"

#define STATIC_PREFIX "static-"
#define GENERATED_PREFIX "generated-"

void own_program_close(struct own_program *program)
{
	cleanup_close(&program->fd);
	*program = NO_PROGRAM;
}

/* The name of a pin, up to the program's id. */
static struct path pin_prefix(const struct session *session, bool is_generated)
{
	return path_of("%s" ID_FORMAT "-", is_generated ? GENERATED_PREFIX : STATIC_PREFIX,
		       session_build(session));
}

static struct path pin_of(const struct session *session, bool is_generated, uint32_t id)
{
	return path_of("%s/%s%u", session->own_pins.text, pin_prefix(session, is_generated).text,
		       id);
}

static uint32_t pin_id(const char *name)
{
	return strtoul(strrchr(name, '-') + 1, NULL, 10);
}

/* Takes ownership of @fd. Returns whether the program has one of our names. */
static int describe(struct own_program *program, int fd)
{
	struct bpf_prog_info info = { 0 };
	uint32_t size = sizeof(info);

	own_program_close(program);
	program->fd = fd;
	TRY(bpf_obj_get_info_by_fd(fd, &info, &size));
	program->id = info.id;
	program->has_frags = !strcmp(info.name, PROGRAM_FRAGS);
	return program->has_frags || !strcmp(info.name, PROGRAM_PLAIN);
}

int own_program_adopt(struct own_program *program, int fd, bool is_generated)
{
	const int is_named = describe(program, fd);

	TRY(is_named);
	program->is_generated = is_generated;
	program->is_of_this_build = true;
	/* libbpf leaves the name out if its probe for names failed. */
	return is_named ? 0 : -ENOMEM;
}

static int read_maps(struct own_program *program, const struct session *session)
{
	AUTO_CLOSE int prog_meta_fd = prog_meta_find(program->fd);
	AUTO_CLOSE int fallback_fd = program_map_open(program->fd, FALLBACK_MAP);

	TRY(prog_meta_fd == -EPROTO ? 0 : prog_meta_fd);
	TRY(fallback_fd == -ENOENT ? 0 : fallback_fd);
	program->is_of_this_build =
		prog_meta_fd >= 0 && prog_meta_is_of_build(prog_meta_fd, session_build(session));
	program->is_generated = fallback_fd >= 0;
	return 0;
}

int own_program_open(struct own_program *program, const struct session *session, uint32_t id)
{
	int fd, is_ours;

	for (int is_generated = 0; is_generated <= 1; is_generated++) {
		fd = bpf_obj_get(pin_of(session, is_generated, id).text);
		if (fd >= 0)
			return own_program_adopt(program, fd, is_generated) ?: 1;
	}
	fd = bpf_prog_get_fd_by_id(id);
	if (fd < 0)
		return fd == -ENOENT ? 0 : fd;
	is_ours = describe(program, fd);
	if (is_ours > 0)
		is_ours = program_uses_map(fd, session->identity);
	return is_ours > 0 ? read_maps(program, session) ?: 1 : is_ours;
}

int own_program_load_static(struct own_program *program, const struct session *session,
			    bool has_frags, struct diag *diag)
{
	const char *name = has_frags ? PROGRAM_FRAGS : PROGRAM_PLAIN;
	AUTO_OBJECT struct bpf_object *object = NULL;
	AUTO_CLOSE int prog_meta_fd = prog_meta_new(session_build(session), diag);
	int status, fd;

	TRY(prog_meta_fd);
	TRY(object_open_as(&object, session->has_lookup, name, session->shared_pins.text, diag));
	status = prog_meta_give(object, prog_meta_fd) ?: bpf_object__load(object);
	if (!status) {
		fd = fcntl(bpf_program__fd(bpf_object__find_program_by_name(object, name)),
			   F_DUPFD_CLOEXEC, 0);
		status = fd < 0 ? -errno : own_program_adopt(program, fd, false);
	}
	return status ? system_fail(diag, status, "load the XDP program") : 0;
}

int own_program_find_generated(struct own_program *program, const struct session *session,
			       bool has_frags, uint32_t root_id)
{
	AUTO_CLOSEDIR DIR *pins = opendir(session->own_pins.text);
	const struct path prefix = pin_prefix(session, true);

	for (const char *name; (name = directory_next(pins, prefix.text));)
		if (own_program_open(program, session, pin_id(name)) > 0 &&
		    program->has_frags == has_frags && program_uses_map(program->fd, root_id) > 0)
			return 1;
	own_program_close(program);
	return 0;
}

int own_program_pin(const struct own_program *program, const struct session *session)
{
	const int status =
		bpf_obj_pin(program->fd, pin_of(session, program->is_generated, program->id).text);

	return status == -EEXIST ? 0 : status;
}

bool own_programs_include_generated(const struct session *session)
{
	AUTO_CLOSEDIR DIR *pins = opendir(session->own_pins.text);

	return directory_next(pins, GENERATED_PREFIX);
}

static void prune(const struct session *session, const char *prefix, const uint32_t *kept,
		  size_t n_kept)
{
	AUTO_CLOSEDIR DIR *pins = opendir(session->own_pins.text);

	for (const char *name; (name = directory_next(pins, prefix));) {
		size_t i = 0;

		while (i < n_kept && kept[i] != pin_id(name))
			i++;
		if (i == n_kept)
			unlinkat(dirfd(pins), name, 0);
	}
}

void own_programs_prune(const struct session *session, const uint32_t *kept, size_t n_kept)
{
	prune(session, STATIC_PREFIX, kept, n_kept);
	prune(session, GENERATED_PREFIX, kept, n_kept);
}
