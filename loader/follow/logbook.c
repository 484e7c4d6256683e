#include "loader/follow/logbook.h"

#include <fcntl.h>
#include <jansson.h>

#include "compiler/base/text.h"
#include "loader/instance/session.h"

#define LOGBOOK_VERSION 1
#define AUTO_JSON CLEANUP(cleanup_json)

struct status {
	struct xdpcls_follow_status shown; /* first, so that the two pointers are one */
	struct arena arena;
};

static void cleanup_json(json_t **value)
{
	json_decref(*value);
}

/* Apart from the instance's own directory, since a follower outlasts an unload. */
static struct path logbook_directory(const struct logbook *logbook)
{
	return path_of(STATE_ROOT "/%s.follow", logbook->chain.instance->name);
}

static struct path logbook_path(const struct logbook *logbook, const char *ending)
{
	return path_of("%s/%s.%s", logbook_directory(logbook).text, logbook->chain.name, ending);
}

static int directories_ensure(const struct logbook *logbook)
{
	return directory_ensure(STATE_ROOT) ?: directory_ensure(logbook_directory(logbook).text);
}

int logbook_lock(const struct logbook *logbook, struct diag *diag)
{
	const struct path path = logbook_path(logbook, "lock");
	const int status = directories_ensure(logbook);
	AUTO_CLOSE int fd = status ? -1 : open(path.text, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

	if (fd >= 0 && !fcntl(fd, F_OFD_SETLK, &(struct flock){ .l_type = F_WRLCK }))
		return TAKE_FD(fd);
	if (fd < 0 || errno != EAGAIN)
		return system_fail(diag, status ?: -errno, "lock %s", path.text);
	return diag_system(diag, -EBUSY,
			   "chain '%s' of instance '%s' has a follower already" HELP
			   "stop that one first",
			   logbook->chain.name, logbook->chain.instance->name);
}

bool logbook_is_locked(const struct logbook *logbook)
{
	AUTO_CLOSE int fd = open(logbook_path(logbook, "lock").text, O_RDONLY | O_CLOEXEC);
	struct flock lock = { .l_type = F_WRLCK };

	return fd >= 0 && !fcntl(fd, F_OFD_GETLK, &lock) && lock.l_type != F_UNLCK;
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

/* A message may quote a path, which need not be UTF-8. */
static json_t *problem_json(const char *problem)
{
	char plain[PROBLEM_BYTES];
	size_t length = 0;

	for (; problem[length]; length++)
		plain[length] = (char)(problem[length] & 0x80 ? '?' : problem[length]);
	return json_stringn(plain, length);
}

int logbook_write(const struct logbook *logbook, struct diag *diag)
{
	const struct path path = logbook_path(logbook, "json");
	AUTO_JSON json_t *document = json_pack(
		"{si so so so}", "version", LOGBOOK_VERSION, "bird_problem",
		problem_json(logbook->bird_problem), "chain_problem",
		problem_json(logbook->chain_problem), "routes", routes_json(logbook->routes));
	AUTO_FREE char *text = document ? json_dumps(document, JSON_COMPACT) : NULL;
	int status;

	if (!text)
		return diag_no_memory(diag);
	status = directories_ensure(logbook) ?:
			 file_replace(path.text, &(struct iovec){ text, strlen(text) }, 1);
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

static int logbook_parse(struct logbook *logbook, const void *bytes, size_t size)
{
	AUTO_JSON json_t *document = json_loadb(bytes, size, 0, NULL);
	const char *bird_problem, *chain_problem;
	json_t *routes;
	int version;

	if (json_unpack(document, "{si ss ss so}", "version", &version, "bird_problem",
			&bird_problem, "chain_problem", &chain_problem, "routes", &routes) ||
	    version != LOGBOOK_VERSION)
		return -EBADMSG;
	snprintf(logbook->bird_problem, sizeof(logbook->bird_problem), "%s", bird_problem);
	snprintf(logbook->chain_problem, sizeof(logbook->chain_problem), "%s", chain_problem);
	for (size_t i = 0; i < json_array_size(routes); i++)
		TRY(route_restore(logbook->routes, json_array_get(routes, i)));
	return 0;
}

int logbook_read(struct logbook *logbook, struct diag *diag)
{
	const struct path path = logbook_path(logbook, "json");
	AUTO_FREE void *bytes = NULL;
	size_t size;
	const int status =
		file_read(path.text, &bytes, &size) ?: logbook_parse(logbook, bytes, size);

	if (status == -ENOENT)
		return diag_fail(diag, status,
				 "chain '%s' of instance '%s' has not been followed" HELP
				 "start 'xdpcls follow', or check --chain and --name",
				 logbook->chain.name, logbook->chain.instance->name);
	return status ? system_fail(diag, status, "read %s", path.text) : 0;
}

int logbook_remove(const struct logbook *logbook, struct diag *diag)
{
	const struct path path = logbook_path(logbook, "json");

	if (unlink(path.text) && errno != ENOENT)
		return system_fail(diag, -errno, "remove %s", path.text);
	return 0;
}

static bool status_fill(struct status *status, const struct logbook *logbook)
{
	const char *problem =
		*logbook->chain_problem ? logbook->chain_problem : logbook->bird_problem;
	struct xdpcls_follow_status *shown = &status->shown;
	struct arena *arena = &status->arena;
	VEC(struct xdpcls_refusal) refusals = { 0 };

	vec_for_each(route, &logbook->routes->all) {
		const char *reason = route->refusal ?: route->left_out;
		struct xdpcls_refusal refusal;

		if (!reason) {
			++*(*logbook->chain_problem ? &shown->waiting : &shown->in_force);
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
	shown->chain = arena_strndup(arena, logbook->chain.name, strlen(logbook->chain.name));
	shown->problem = *problem ? arena_strndup(arena, problem, strcspn(problem, "\n")) : NULL;
	return shown->chain && (shown->problem || !*problem);
}

struct xdpcls_follow_status *logbook_status(const struct logbook *logbook, bool following)
{
	struct status *status = calloc(1, sizeof(*status));

	if (!status)
		return NULL;
	status->shown.following = following;
	if (status_fill(status, logbook))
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
