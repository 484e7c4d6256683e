#include "loader/follow/state_file.h"

#include "compiler/base/text.h"
#include "loader/instance/session.h"
#include "loader/sys/json_file.h"

#define STATE_FILE_VERSION 1

struct status {
	struct xdpcls_follow_status shown; /* must be first: callers' pointers are cast back */
	struct arena arena;
};

/* Separate from the instance's own directory, since a follower survives an unload. */
static struct path state_file_directory(const struct state_file *state_file)
{
	return path_of(STATE_ROOT "/%s.follow", state_file->chain.instance->name);
}

static struct path state_file_path(const struct state_file *state_file, const char *ending)
{
	return path_of("%s/%s.%s", state_file_directory(state_file).text, state_file->chain.name,
		       ending);
}

static int directories_ensure(const struct state_file *state_file)
{
	return directory_ensure(STATE_ROOT) ?:
					      directory_ensure(state_file_directory(state_file).text);
}

int state_file_lock(const struct state_file *state_file, struct diag *diag)
{
	const struct path path = state_file_path(state_file, "lock");
	const int fd = directories_ensure(state_file) ?: file_lock(path.text);

	if (fd != -EAGAIN)
		return fd < 0 ? system_fail(diag, fd, "lock %s", path.text) : fd;
	return diag_system(diag, -EBUSY,
			   "chain '%s' of instance '%s' has a follower already" HELP
			   "stop that one first",
			   state_file->chain.name, state_file->chain.instance->name);
}

bool state_file_is_locked(const struct state_file *state_file)
{
	return file_is_locked(state_file_path(state_file, "lock").text);
}

static json_t *routes_json(const struct flow_routes *routes)
{
	AUTO_JSON json_t *list = json_array();

	vec_for_each(route, &routes->all)
		if (json_array_append_new(list, json_pack("[sss s?s? II]", route->text,
							  route->communities, route->source,
							  route->refusal, route->left_out,
							  (json_int_t)route->session,
							  (json_int_t)route->held_until_ms)))
			return NULL;
	return TAKE_PTR(list);
}

int state_file_write(const struct state_file *state_file, struct diag *diag)
{
	const struct path path = state_file_path(state_file, "json");
	AUTO_JSON json_t *document = json_pack(
		"{si so so so}", "version", STATE_FILE_VERSION, "bird_problem",
		json_plain(state_file->bird_problem), "chain_problem",
		json_plain(state_file->chain_problem), "routes", routes_json(state_file->routes));
	const int status = directories_ensure(state_file) ?: json_file_write(path.text, document);

	return status ? system_fail(diag, status, "write %s", path.text) : 0;
}

static int route_restore(struct flow_routes *routes, json_t *item)
{
	json_int_t session, held_until_ms;
	struct flow_route route = { 0 };
	const char *left_out;
	json_t *reasons[2];

	if (json_unpack(item, "[sss oo II]", &route.text, &route.communities, &route.source,
			&reasons[0], &reasons[1], &session, &held_until_ms) ||
	    llabs(session / 2) > INT32_MAX)
		return -EBADMSG;
	route.refusal = json_string_value(reasons[0]);
	route.session = session;
	route.held_until_ms = held_until_ms;
	TRY(flow_routes_add(routes, &route));
	left_out = json_string_value(reasons[1]);
	if (!left_out)
		return 0;
	left_out = arena_strndup(&routes->arena, left_out, strlen(left_out));
	routes->all.at[routes->all.count - 1].left_out = left_out;
	return left_out ? 0 : -ENOMEM;
}

static int state_file_parse(struct state_file *state_file, const void *bytes, size_t size)
{
	AUTO_JSON json_t *document = json_loadb(bytes, size, 0, NULL);
	const char *bird_problem, *chain_problem;
	json_t *routes;
	int version;

	if (json_unpack(document, "{si ss ss so}", "version", &version, "bird_problem",
			&bird_problem, "chain_problem", &chain_problem, "routes", &routes) ||
	    version != STATE_FILE_VERSION)
		return -EBADMSG;
	snprintf(state_file->bird_problem, sizeof(state_file->bird_problem), "%s", bird_problem);
	snprintf(state_file->chain_problem, sizeof(state_file->chain_problem), "%s", chain_problem);
	for (size_t i = 0; i < json_array_size(routes); i++)
		TRY(route_restore(state_file->routes, json_array_get(routes, i)));
	return 0;
}

int state_file_read(struct state_file *state_file, struct diag *diag)
{
	const struct path path = state_file_path(state_file, "json");
	AUTO_FREE void *bytes = NULL;
	size_t size;
	const int status =
		file_read(path.text, &bytes, &size) ?: state_file_parse(state_file, bytes, size);

	if (status == -ENOENT)
		return diag_fail(diag, status,
				 "chain '%s' of instance '%s' has not been followed" HELP
				 "start 'xdpcls follow', or check --chain and --name",
				 state_file->chain.name, state_file->chain.instance->name);
	return status ? system_fail(diag, status, "read %s", path.text) : 0;
}

int state_file_remove(const struct state_file *state_file, struct diag *diag)
{
	const struct path path = state_file_path(state_file, "json");

	if (unlink(path.text) && errno != ENOENT)
		return system_fail(diag, -errno, "remove %s", path.text);
	return 0;
}

static bool status_fill(struct status *status, const struct state_file *state_file)
{
	const char *problem =
		*state_file->chain_problem ? state_file->chain_problem : state_file->bird_problem;
	struct xdpcls_follow_status *shown = &status->shown;
	struct arena *arena = &status->arena;
	VEC(struct xdpcls_refusal) refusals = { 0 };

	vec_for_each(route, &state_file->routes->all) {
		const char *reason = route->refusal ?: route->left_out;
		struct xdpcls_refusal refusal;

		if (!reason) {
			++*(*state_file->chain_problem ? &shown->waiting : &shown->in_force);
			shown->held += route->held_until_ms != 0;
			continue;
		}
		refusal.route = arena_strndup(arena, route->text, strlen(route->text));
		refusal.reason = arena_strndup(arena, reason, strlen(reason));
		if (!refusal.route || !refusal.reason || vec_push(arena, &refusals, refusal))
			return false;
	}
	shown->refusals = refusals.at;
	shown->refused = refusals.count;
	shown->chain = arena_strndup(arena, state_file->chain.name, strlen(state_file->chain.name));
	shown->problem = *problem ? arena_strndup(arena, problem, strcspn(problem, "\n")) : NULL;
	return shown->chain && (shown->problem || !*problem);
}

struct xdpcls_follow_status *state_file_status(const struct state_file *state_file, bool following)
{
	struct status *status = calloc(1, sizeof(*status));

	if (!status)
		return NULL;
	status->shown.following = following;
	if (status_fill(status, state_file))
		return &status->shown;
	xdpcls_follow_status_free(&status->shown);
	return NULL;
}

void xdpcls_follow_status_free(struct xdpcls_follow_status *status)
{
	if (!status)
		return;
	arena_free(&((struct status *)status)->arena);
	free(status);
}
