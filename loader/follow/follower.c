/* BIRD's socket sends no notifications, so a follower polls. Each step reads the protocols' route
 * counts, which is cheap, and reads the routes only if those changed. While they keep changing, the
 * follower pauses between updates, to leave BIRD the CPU for the remaining routes. */
#include "compiler/base/digest.h"
#include "loader/follow/bird.h"
#include "loader/follow/hold.h"
#include "loader/follow/state_file.h"
#include "loader/sys/clock.h"

#define DEFAULT_SOCKET "/run/bird/bird.ctl"
#define DEFAULT_CHAIN "flowspec"
#define DEFAULT_ROUTES 20000
#define DEFAULT_HOLD_SECONDS 300
#define ROUTES_MAX 200000
/* Routes are reread this often anyway, since validation and pipes change a table without changing a
 * count. A failed update is retried at the same interval. */
#define REVIEW_MS 5000
/* The pause after an update is this many times as long as the update took. */
#define REST_FACTOR 8
#define WARNINGS_AT_ONCE 20

struct xdpcls_follower {
	struct xdpcls_follow_opts opts;
	struct state_file state_file;
	struct bird bird;
	int lock_fd;
	u128 counts;		/* the digest of BIRD's protocols when its routes were read */
	u128 last_counts;	/* the same at the last step */
	u128 filled, published; /* digests of the chain's routes, and of the saved state file */
	uint64_t review_at_ms;	/* when to reread the routes regardless of the counts */
	uint64_t rest_until_ms;
	struct xdpcls_follow_status *status;
};

/* Boot time continues across restarts of a follower, and resets together with /run. */
static uint64_t clock_ms(void)
{
	return boottime_ns() / 1000000;
}

static int state_file_begin(struct state_file *state_file, struct xdpcls_instance *instance,
			    const char *chain, struct diag *diag)
{
	state_file->routes = state_file->two;
	state_file->chain.instance = instance;
	state_file->chain.name = chain = chain ?: DEFAULT_CHAIN;
	if (bird_name_is_plain(chain) && !strpbrk(chain, FLOW_CHAIN_JOINT ":"))
		return 0;
	return diag_fail(
		diag, -EINVAL,
		"a chain for routes is named with up to 64 letters, digits, '_' and '-'" HELP
		"rename the chain");
}

static void state_file_end(struct state_file *state_file)
{
	flow_routes_free(&state_file->two[0]);
	flow_routes_free(&state_file->two[1]);
}

static int options_read(struct xdpcls_follow_opts *opts, const struct xdpcls_follow_opts *given,
			struct diag *diag)
{
	TRY(sized_read(opts, offsetof(struct xdpcls_follow_opts, reserved), given, diag));
	opts->socket = opts->socket ?: DEFAULT_SOCKET;
	opts->max_routes = opts->max_routes ?: DEFAULT_ROUTES;
	opts->hold_seconds = opts->hold_seconds ?: DEFAULT_HOLD_SECONDS;
	if (opts->max_routes > ROUTES_MAX)
		return diag_fail(diag, -E2BIG,
				 "a chain takes at most %u routes" HELP "lower --max-routes",
				 ROUTES_MAX);
	for (size_t i = 0; i < opts->n_tables; i++)
		if (!opts->tables || !opts->tables[i] || !bird_name_is_plain(opts->tables[i]))
			return diag_fail(
				diag, -EINVAL,
				"a table of BIRD is named with up to 64 letters, digits and '_-.:'" HELP
				"'birdc show symbols table' lists them");
	return bird_path_check(opts->socket, diag);
}

static int follower_start(struct xdpcls_follower *follower, struct xdpcls_instance *instance,
			  const struct xdpcls_follow_opts *opts, struct xdpcls_diag *handle)
{
	struct state_file *state_file = &follower->state_file;
	struct diag *diag = &handle->inner;
	int status;

	TRY(options_read(&follower->opts, opts, diag));
	TRY(state_file_begin(state_file, instance, follower->opts.chain, diag));
	follower->bird.path = follower->opts.socket;
	state_file->chain.most_routes = follower->opts.max_routes;
	TRY(followed_chain_check(&state_file->chain, handle));
	follower->lock_fd = state_file_lock(state_file, diag);
	TRY(follower->lock_fd);
	status = state_file_read(state_file, diag);
	if (status && status != -ENOENT)
		diag_warn(diag, NULL, "%s, so earlier routes may not be held", diag->text);
	*state_file->bird_problem = *state_file->chain_problem = '\0';
	return 0;
}

int xdpcls_follower_open(struct xdpcls_follower **follower, struct xdpcls_instance *instance,
			 const struct xdpcls_follow_opts *opts, struct xdpcls_diag *diag)
{
	struct xdpcls_follower *made = calloc(1, sizeof(*made));
	int status;

	if (!made)
		return diag_no_memory(&diag->inner);
	made->lock_fd = made->bird.fd = -1;
	status = follower_start(made, instance, opts, diag);
	if (status)
		xdpcls_follower_close(made);
	else
		*follower = made;
	return status;
}

void xdpcls_follower_close(struct xdpcls_follower *follower)
{
	if (!follower)
		return;
	bird_hang_up(&follower->bird);
	cleanup_close(&follower->lock_fd);
	state_file_end(&follower->state_file);
	xdpcls_follow_status_free(follower->status);
	free(follower);
}

/* Stores the text of @cause in @problem if @status is a failure. Warns if the problem is new, and
 * returns whether it warned. */
static bool problem_note(char problem[PROBLEM_BYTES], int status, const struct diag *cause,
			 struct diag *diag)
{
	const char *text = status < 0 ? cause->text : "";
	const bool is_new = *text && strncmp(problem, text, PROBLEM_BYTES - 1) != 0;

	if (is_new)
		diag_warn(diag, NULL, "%s", text);
	snprintf(problem, PROBLEM_BYTES, "%.*s", PROBLEM_BYTES - 1, text);
	return is_new;
}

static bool has_news(struct xdpcls_follower *follower, u128 counts)
{
	const bool settled = counts == follower->last_counts;

	follower->last_counts = counts;
	return counts != follower->counts && (settled || clock_ms() >= follower->rest_until_ms);
}

/* Reads the routes and then the protocols, and returns 1. Returns 0 if nothing has changed and no
 * reread is @due. */
static int bird_read(struct xdpcls_follower *follower, bool due, struct flow_routes *routes,
		     struct bird_protocols *after, struct diag *diag)
{
	const struct xdpcls_follow_opts *opts = &follower->opts;
	AUTO_BIRD_PROTOCOLS struct bird_protocols before = { 0 };

	TRY(bird_show_protocols(&follower->bird, &before, diag));
	if (!has_news(follower, before.digest) && !due && !*follower->state_file.bird_problem)
		return 0;
	follower->counts = before.digest;
	if (opts->n_tables)
		TRY(bird_show_routes(&follower->bird, opts->tables, opts->n_tables, routes, diag));
	else if (before.flow_tables.count)
		TRY(bird_show_routes(&follower->bird, before.flow_tables.at,
				     before.flow_tables.count, routes, diag));
	else
		return diag_fail(diag, -ENOENT,
				 "BIRD has no flow4 or flow6 channel" HELP
				 "add them to its BGP protocol");
	TRY(bird_show_protocols(&follower->bird, after, diag));
	return 1;
}

/* Returns 1 if the routes were replaced, even by equal ones. */
static int routes_refresh(struct xdpcls_follower *follower, bool due, struct diag *diag)
{
	struct state_file *state_file = &follower->state_file;
	AUTO_BIRD_PROTOCOLS struct bird_protocols protocols = { 0 };
	struct flow_routes *fresh = &state_file->two[state_file->routes == state_file->two];
	struct diag cause = { 0 };
	int status;

	flow_routes_free(fresh);
	status = bird_read(follower, due, fresh, &protocols, &cause);
	if (!status ||
	    (!problem_note(state_file->bird_problem, status, &cause, diag) && status < 0 && !due))
		return 0;
	if (status < 0)
		fresh->all.count = protocols.all.count = 0;
	if (routes_hold(fresh, state_file->routes, &protocols, clock_ms(),
			follower->opts.hold_seconds * 1000ull))
		return diag_no_memory(diag);
	flow_routes_free(state_file->routes);
	state_file->routes = fresh;

	follower->review_at_ms = clock_ms() + REVIEW_MS;
	vec_for_each(route, &fresh->all)
		if (route->held_until_ms)
			follower->review_at_ms = MIN(follower->review_at_ms, route->held_until_ms);
	return 1;
}

static u128 digest_text(u128 before, const char *text)
{
	return text ? digest_add(before, text, strlen(text) + 1) : before + 1;
}

/* A digest of everything that determines the rules, independent of order. Never 0. */
static u128 routes_digest(const struct flow_routes *routes)
{
	u128 sum = 0;

	vec_for_each(route, &routes->all)
		if (!route->refusal)
			sum += digest_text(digest_text(0, route->text), route->communities);
	return sum | 1;
}

static u128 state_file_digest(const struct state_file *state_file)
{
	u128 digest =
		digest_text(digest_text(0, state_file->bird_problem), state_file->chain_problem);

	vec_for_each(route, &state_file->routes->all) {
		digest = digest_text(digest + route->session, route->text);
		digest = digest_text(digest + route->held_until_ms, route->source);
		digest = digest_text(digest, route->refusal ?: route->left_out);
		digest = digest_text(digest, route->communities);
	}
	return digest;
}

static void chain_refresh(struct xdpcls_follower *follower, bool anyway, struct diag *diag)
{
	struct state_file *state_file = &follower->state_file;
	struct followed_chain *chain = &state_file->chain;
	const u128 wanted = routes_digest(state_file->routes);
	struct xdpcls_diag cause = { 0 }; /* discards the local policy's warnings */

	if (!anyway && wanted == follower->filled) {
		if (!*state_file->chain_problem)
			flow_routes_choose(state_file->routes, chain->most_routes, chain->sees);
		return;
	}
	follower->filled = wanted;
	problem_note(state_file->chain_problem,
		     followed_chain_fill(chain, state_file->routes, &cause), &cause.inner, diag);
}

static uint32_t *refusal_mark(struct arena *arena, struct digest_map *marks,
			      const struct xdpcls_refusal *refusal)
{
	return digest_map_at(arena, marks,
			     digest_text(digest_text(0, refusal->route), refusal->reason));
}

/* Warns of newly refused routes. @before may be NULL. If memory runs out, a warning may repeat. */
static void refusals_warn(const struct xdpcls_follow_status *now,
			  const struct xdpcls_follow_status *before, struct diag *diag)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct digest_map known = { 0 };
	size_t news = 0;

	for (size_t i = 0; before && i < before->refused; i++) {
		uint32_t *is_known = refusal_mark(&scratch, &known, &before->refusals[i]);

		if (is_known)
			*is_known = true;
	}
	for (size_t i = 0; i < now->refused; i++) {
		const struct xdpcls_refusal *refusal = &now->refusals[i];
		const uint32_t *is_known = refusal_mark(&scratch, &known, refusal);

		if ((!is_known || !*is_known) && ++news <= WARNINGS_AT_ONCE)
			diag_warn(diag, NULL, "refused %s: %s", refusal->route, refusal->reason);
	}
	if (news > WARNINGS_AT_ONCE)
		diag_warn(diag, NULL,
			  "refused %zu more routes" HELP "'xdpcls follow --status' lists them",
			  news - WARNINGS_AT_ONCE);
}

/* Updates the status and the state file. Returns 1 if they changed. */
static int publish(struct xdpcls_follower *follower, struct diag *diag)
{
	const u128 digest = state_file_digest(&follower->state_file);
	struct xdpcls_follow_status *status;
	struct diag cause = { 0 };

	if (digest == follower->published)
		return 0;
	status = state_file_status(&follower->state_file, true);
	if (!status)
		return diag_no_memory(diag);
	refusals_warn(status, follower->status, diag);
	xdpcls_follow_status_free(follower->status);
	follower->status = status;
	if (state_file_write(&follower->state_file, &cause))
		diag_warn(diag, NULL, "%s", cause.text);
	else
		follower->published = digest;
	return 1;
}

int xdpcls_follower_step(struct xdpcls_follower *follower,
			 const struct xdpcls_follow_status **status, struct xdpcls_diag *diag)
{
	const struct state_file *state_file = &follower->state_file;
	const uint64_t start_ms = clock_ms();
	const bool due = start_ms >= follower->review_at_ms;
	int news = routes_refresh(follower, due, &diag->inner);
	bool anyway;

	TRY(news);
	anyway = followed_chain_policy_changed(&state_file->chain) ||
		 (due && *state_file->chain_problem);
	if (!news && !anyway)
		return 0;
	chain_refresh(follower, anyway, &diag->inner);
	news = publish(follower, &diag->inner);
	follower->rest_until_ms = start_ms + (clock_ms() - start_ms) * (1 + REST_FACTOR);
	*status = follower->status;
	return news;
}

int xdpcls_follow_status_read(struct xdpcls_instance *instance, const char *chain,
			      struct xdpcls_follow_status **status, struct xdpcls_diag *diag)
{
	CLEANUP(state_file_end) struct state_file state_file = { 0 };

	TRY(state_file_begin(&state_file, instance, chain, &diag->inner));
	TRY(state_file_read(&state_file, &diag->inner));
	*status = state_file_status(&state_file, state_file_is_locked(&state_file));
	return *status ? 0 : diag_no_memory(&diag->inner);
}

int xdpcls_follow_clear(struct xdpcls_instance *instance, const char *chain,
			struct xdpcls_diag *diag)
{
	CLEANUP(state_file_end) struct state_file state_file = { 0 };
	AUTO_CLOSE int lock_fd = -1;

	TRY(state_file_begin(&state_file, instance, chain, &diag->inner));
	lock_fd = state_file_lock(&state_file, &diag->inner);
	TRY(lock_fd);
	TRY(state_file_remove(&state_file, &diag->inner));
	return followed_chain_fill(&state_file.chain, state_file.routes, diag);
}
