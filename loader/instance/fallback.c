#include "loader/instance/fallback.h"

#include "loader/instance/generated.h"
#include "loader/instance/own_programs.h"

/* Pinned next to the map of roots, so that one is seldom lost without the other. */
static struct path pin_of(const struct session *session, bool has_frags)
{
	return path_of("%s/" FALLBACK_MAP "%s", session->shared_pins.text,
		       has_frags ? "_frags" : "");
}

int fallback_open(const struct session *session, bool has_frags, uint32_t *static_id)
{
	AUTO_CLOSE int fd = bpf_obj_get(pin_of(session, has_frags).text);

	TRY(fd);
	TRY(map_slot_id(fd, 0, static_id));
	return TAKE_FD(fd);
}

/* Finds the array through any generated program of the instance. Returns 1, or 0 if there is
 * none. */
static int lost_array_find(const struct session *session, bool has_frags, int *fd)
{
	uint32_t id = 0;
	int status;

	while (!(status = bpf_prog_get_next_id(id, &id))) {
		AUTO_PROGRAM struct own_program program = NO_PROGRAM;
		const int is_ours = own_program_open(&program, session, id);

		/* A security module may hide other people's programs. */
		TRY(is_ours == -EACCES ? 0 : is_ours);
		if (is_ours > 0 && program.is_generated && program.has_frags == has_frags) {
			*fd = program_map_open(program.fd, FALLBACK_MAP);
			return *fd < 0 ? *fd : 1;
		}
	}
	/* Without the privilege to list programs, the pins say whether there are any. */
	if (status == -EPERM && !own_programs_include_generated(session))
		return 0;
	return status == -ENOENT ? 0 : status;
}

/* The pin comes last, so a pinned array is either filled or unused. */
static int restore(const struct session *session, bool has_frags, struct diag *diag)
{
	const struct path pin = pin_of(session, has_frags);
	AUTO_PROGRAM struct own_program program = NO_PROGRAM;
	AUTO_CLOSE int fd = bpf_obj_get(pin.text);
	int status;

	if (fd != -ENOENT)
		return fd < 0 ? system_fail(diag, fd, "open %s", pin.text) : 0;
	status = session->created ? 0 : lost_array_find(session, has_frags, &fd);
	if (status > 0) {
		TRY(own_program_load_static(&program, session, has_frags, diag));
		status = fallback_fill(fd, program.fd);
	} else if (!status) {
		fd = fallback_new();
		status = MIN(fd, 0);
	}
	if (!status)
		status = bpf_obj_pin(fd, pin.text);
	return status ? system_fail(diag, status, "pin %s", pin.text) : 0;
}

int fallbacks_restore(const struct session *session, struct diag *diag)
{
	TRY(restore(session, false, diag));
	return restore(session, true, diag);
}
