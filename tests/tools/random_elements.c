/* usage: random_elements DEVICE STEPS SEED
 *
 * Runs random loads, updates, adds, deletions, trials and rollbacks on DEVICE, with sets that
 * change their flags and sizes on the way. After each step the kernel's verdicts, the listing and
 * the reported additions must be those of a model of the rule in docs/updates.md. The model knows
 * nothing of where elements are kept. Prints how often it took each kind of step. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <err.h>
#include <net/if.h>

#include "compiler/metadata/metadata.h"
#include "loader/api/handles.h"
#include "tests/support/frames/frame_spec.h"

enum {
	HOSTS = 8,
	SETS = 2,
	FILLING_PORT = 100, /* plus the set's number: a packet to it adds its source */
};

static const struct kind {
	const char *flags;
	bool takes_timeouts, is_dynamic, merges;
} kinds[] = {
	{ "" },
	{ "flags interval;" },
	{ "flags interval; auto-merge;", .merges = true },
	{ "flags timeout;", true },
	{ "flags interval, timeout;", true },
	{ "flags interval, timeout; auto-merge;", true, .merges = true },
	{ "flags dynamic;", false, true },
	{ "flags dynamic, timeout;", true, true },
};

static const struct {
	const char *name, *type, *key, *host, *rest;
} shapes[SETS] = {
	{ "hosts", "ipv4_addr", "ip saddr", "10.0.0.", "" },
	{ "pairs", "ipv6_addr . inet_service", "ip6 saddr . udp sport", "2001:db8::1:", " . 9" },
};

enum owner {
	ABSENT,
	DECLARED,
	ADDED,
};

struct member {
	enum owner owner;
	unsigned int timeout; /* of an addition: a number for each time that one was given, or 0 */
	bool is_from_packet;  /* for certain */
	unsigned int adding;  /* a number for each time that a command added it */
};

struct model_set {
	const struct kind *kind;
	int size;
	bool is_used;
	struct member member[HOSTS];
};

struct state {
	struct model_set set[SETS];
};

/* .before is the standby during a trial. Otherwise the latest command made .after of it. */
static struct {
	struct state now, before, after;
	bool can_go_back, on_trial;
	bool packets_have_added[SETS];
	unsigned int n_timeouts, n_addings;
} model;

static struct xdpcls_instance *instance;
static struct xdpcls_diag *diag;
static struct text history;
static const char *device;

static int below(int bound)
{
	return (int)(random() % bound);
}

#define FAIL(format, ...)                                        \
	errx(EXIT_FAILURE, format "\nafter:\n%s", ##__VA_ARGS__, \
	     history.at + (history.length > 3000 ? history.length - 3000 : 0))

static void expect(int status, bool is_taken)
{
	if (status && is_taken)
		FAIL("%s", xdpcls_diag_text(diag));
	if (!status && !is_taken)
		FAIL("the last command was not refused");
	if (status)
		text_add(&history, "(refused)\n");
}

static void element_print(struct text *out, int set, int host)
{
	text_printf(out, "%s%d%s", shapes[set].host, host, shapes[set].rest);
}

static int count_of(const struct model_set *set)
{
	int count = 0;

	for (int host = 0; host < HOSTS; host++)
		count += set->member[host].owner != ABSENT;
	return count;
}

static bool overflows(const struct model_set *set)
{
	return set->size && count_of(set) > set->size;
}

static bool is_dropped(int set, int host, int port)
{
	static struct built_frame frame;
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame.bytes, .repeat = 1);
	AUTO_TEXT struct text words = { 0 };
	AUTO_CLOSE int program_fd = -1;
	struct frame_spec spec;
	uint32_t id;

	text_printf(&words, "udp src=%s%d sport=9 dport=%d", shapes[set].host, host, port);
	if (!frame_spec_parse(&spec, words.at))
		FAIL("cannot make the frame '%s'", words.at);
	frame_spec_build(&spec, &frame);
	run.data_size_in = frame.length;
	if (bpf_xdp_query_id(if_nametoindex(device), 0, &id))
		err(EXIT_FAILURE, "%s", device);
	program_fd = bpf_prog_get_fd_by_id(id);
	if (bpf_prog_test_run_opts(program_fd, &run))
		err(EXIT_FAILURE, "run '%s'", words.at);
	return run.retval == XDP_DROP;
}

/* Commands on a live set are no updates. */
static bool is_live(int set)
{
	struct xdpcls_set_count count;
	struct xdpcls_stats *stats;
	bool found = false;
	const char *name;

	expect(xdpcls_running_stats(instance, &stats, diag), true);
	for (size_t i = 0; (name = xdpcls_stats_set(stats, i, &count)); i++)
		found |= !strcmp(name, shapes[set].name);
	xdpcls_stats_free(stats);
	return found;
}

static void listed_set_check(const struct set *listed, int set, const char *text)
{
	for (int host = 0; host < HOSTS; host++) {
		const struct member *member = &model.now.set[set].member[host];
		bool is_listed = false, expires = false;

		for (size_t i = 0; i < set_count(listed); i++) {
			const struct range *range = &listed->elements.at[i * listed->n_keys];

			if ((uint8_t)range->lo > host || (uint8_t)range->hi < host)
				continue;
			is_listed = true;
			expires = listed->data.count && listed->data.at[i].expires_ms;
		}
		if (is_listed != (member->owner != ABSENT) ||
		    (member->owner == ADDED && expires != !!member->timeout))
			FAIL("host %d of %s is listed wrongly:\n%.900s", host, shapes[set].name,
			     text);
	}
}

static void listing_check(void)
{
	const struct xdpcls_compile_opts opts = { sizeof(opts), "linear" };
	AUTO_POLICY struct policy policy = { 0 };
	struct compile_options options;
	struct xdpcls_image *image;
	char *text;

	expect(xdpcls_running_text(instance, &text, NULL, diag), true);
	expect(xdpcls_compile_bytes(&image, "listing", text, strlen(text), &opts, diag), true);
	expect(metadata_read(&policy, &options, &image->inner, &diag->inner), true);
	for (int set = 0; set < SETS; set++)
		listed_set_check(&policy.sets.at[set], set, text);
	xdpcls_image_free(image);
	free(text);
}

static void additions_check(void)
{
	AUTO_TEXT struct text wanted = { 0 };
	AUTO_TEXT struct text got = { 0 };
	struct xdpcls_additions *additions;

	text_add(&wanted, ":");
	text_add(&got, ":");
	for (int i = 0; i < SETS * HOSTS; i++) {
		if (model.now.set[i / HOSTS].member[i % HOSTS].owner != ADDED)
			continue;
		text_add(&wanted, " ");
		element_print(&wanted, i / HOSTS, i % HOSTS);
	}
	expect(xdpcls_running_additions(instance, NULL, &additions, diag), true);
	for (size_t i = 0; i < additions->n_sets; i++)
		for (size_t n = 0; n < additions->sets[i]->n_elements; n++)
			text_printf(&got, " %s", additions->sets[i]->elements[n]);
	xdpcls_additions_free(additions);
	if (strcmp(got.at, wanted.at) != 0)
		FAIL("the additions are%s\nand not%s", got.at, wanted.at);
}

static void everything_check(void)
{
	additions_check();
	listing_check();
	for (int i = 0; i < SETS * HOSTS; i++) {
		const struct model_set *set = &model.now.set[i / HOSTS];

		if (is_dropped(i / HOSTS, i % HOSTS, 1) !=
		    (set->is_used && set->member[i % HOSTS].owner != ABSENT))
			FAIL("host %d of %s gets the wrong verdict", i % HOSTS,
			     shapes[i / HOSTS].name);
	}
}

/* A load or an update has made @next. */
static void model_advance(const struct state *next)
{
	if (!model.on_trial)
		model.before = model.now;
	model.now = model.after = *next;
	model.can_go_back = true;
}

/* Only even hosts are declared, so that a file's elements never merge into an interval. */
static void set_draw(struct model_set *next, const struct model_set *old)
{
	static const int sizes[] = { 0, 0, 4, 5, 7 };

	*next = (struct model_set){ old->kind, old->size, below(8) };
	if (!next->kind || below(2))
		next->kind = &kinds[below(ARRAY_SIZE(kinds))];
	if (below(2))
		next->size = sizes[below(ARRAY_SIZE(sizes))];
	next->size = next->kind->merges ? 0 : next->size;
	for (int host = 0; host < HOSTS; host += 2)
		if (below(4) ? old->member[host].owner == DECLARED : below(2))
			next->member[host].owner = DECLARED;
}

static void set_print(struct text *out, int number, const struct model_set *set, bool flushes)
{
	const char *name = shapes[number].name, *key = shapes[number].key;

	text_printf(out, "add set inet t %s { type %s; %s", name, shapes[number].type,
		    set->kind->flags);
	text_printf(out, set->size ? " size %d; }\n" : " }\n", set->size);
	if (flushes)
		text_printf(out, "flush set inet t %s\n", name);
	for (int host = 0; host < HOSTS; host++) {
		if (set->member[host].owner != DECLARED)
			continue;
		text_printf(out, "add element inet t %s { ", name);
		element_print(out, number, host);
		text_add(out, " }\n");
	}
	if (set->is_used)
		text_printf(out, "add rule inet t c udp dport 1 %s @%s drop\n", key, name);
	if (set->kind->is_dynamic)
		text_printf(out, "add rule inet t c udp dport %d add @%s { %s }\n",
			    FILLING_PORT + number, name, key);
}

/* Each step returns false if the model cannot take it now. */
static bool step_load(void)
{
	struct xdpcls_attach_opts opts = { sizeof(opts), &device, 1, .drop_additions = !below(8) };
	const struct xdpcls_compile_opts compiling = { sizeof(compiling) };
	const bool is_large = !below(4);
	AUTO_TEXT struct text file = { 0 };
	struct xdpcls_image *image;
	struct state next;
	bool fits = true;

	opts.confirm_within = model.now.set[0].kind && !below(3) ? 600 : 0;
	text_add(&file, "table inet t { chain c { type filter hook prerouting priority 0; }; }\n");
	for (int number = 0; number < SETS; number++) {
		const struct model_set *old = &model.now.set[number];
		struct model_set *set = &next.set[number];
		const bool flushes = !below(8);

		set_draw(set, old);
		set_print(&file, number, set, flushes);
		for (int host = 0; !flushes && !opts.drop_additions && host < HOSTS; host++)
			if (old->member[host].owner == ADDED && !set->member[host].owner)
				set->member[host] =
					(struct member){ ADDED, old->member[host].timeout };
		/* What packets added may give way. */
		if (overflows(set) && model.packets_have_added[number])
			return false;
		fits &= !overflows(set);
	}
	text_printf(&history, "load%s%s%s:\n%s", opts.confirm_within ? " on trial" : "",
		    opts.drop_additions ? ", dropping additions" : "",
		    is_large ? ", large enough to be patched" : "", strchr(file.at, '\n') + 1);
	for (int port = 1; is_large && port <= 520; port++)
		text_printf(&file, "add rule inet t c tcp dport %d drop\n", port);
	expect(xdpcls_compile_bytes(&image, "rules", file.at, file.length, &compiling, diag), true);
	expect(xdpcls_load(instance, image, &opts, diag), fits);
	xdpcls_image_free(image);
	if (!fits)
		return true;
	model_advance(&next);
	model.can_go_back = model.before.set[0].kind;
	model.on_trial = opts.confirm_within;
	return true;
}

static unsigned int timeout_draw(const struct model_set *set)
{
	return set->kind->takes_timeouts && below(2) ? ++model.n_timeouts : 0;
}

static void command_draw(struct text *out, int number, struct model_set *set)
{
	const int host = below(HOSTS), choice = below(8);
	struct member *member = &set->member[host];

	if (choice == 0) {
		text_add(out, "add rule inet t c tcp dport 999 drop\n");
		return;
	}
	if (choice == 1) {
		text_printf(out, "flush set inet t %s\n", shapes[number].name);
		memset(set->member, 0, sizeof(set->member));
		return;
	}
	text_printf(out, "%s element inet t %s { ", choice < 5 ? "destroy" : "add",
		    shapes[number].name);
	element_print(out, number, host);
	if (choice < 5) {
		*member = (struct member){ ABSENT };
	} else if (!member->owner) {
		*member = (struct member){ ADDED, timeout_draw(set) };
		text_add(out, member->timeout ? " timeout 1h" : "");
	}
	text_add(out, " }\n");
}

static bool step_update(void)
{
	AUTO_TEXT struct text commands = { 0 };
	struct state next = model.now;
	bool fits = true;

	for (int left = 1 + below(3); left && fits; left--) {
		const int number = below(SETS);

		command_draw(&commands, number, &next.set[number]);
		fits = !overflows(&next.set[number]);
		if (!fits && model.packets_have_added[number])
			return false;
	}
	text_printf(&history, "update:\n%s", commands.at);
	expect(xdpcls_update_bytes(instance, "commands", commands.at, commands.length, diag), fits);
	if (fits)
		model_advance(&next);
	return true;
}

static void elements_change(int number, int host, bool adds, bool expires, bool is_taken)
{
	AUTO_TEXT struct text line = { 0 };
	struct xdpcls_elements elements = { sizeof(elements), shapes[number].name,
					    .timeout = expires ? "1h" : NULL };

	element_print(&line, number, host);
	elements.lines = line.at;
	text_printf(&history, "%s %s %s%s\n", adds ? "add" : "del", elements.set, line.at,
		    expires ? " --timeout 1h" : "");
	expect((adds ? xdpcls_elements_add : xdpcls_elements_delete)(instance, &elements, diag),
	       is_taken);
}

static void member_add(struct member *member, unsigned int timeout)
{
	if (member->owner != DECLARED)
		*member = (struct member){ ADDED, timeout, .adding = ++model.n_addings };
}

static bool packets_fill(const struct model_set *set)
{
	for (int host = 0; host < HOSTS; host++)
		if (set->member[host].is_from_packet)
			return set->kind->is_dynamic && set->is_used;
	return false;
}

/* The product chooses which of the packets' elements gives way. */
static void victim_learn(int number, struct model_set *set)
{
	for (int host = 0; host < HOSTS && overflows(set); host++)
		if (set->member[host].owner == ADDED && !is_dropped(number, host, 1))
			set->member[host] = (struct member){ ABSENT };
}

static bool step_add(void)
{
	const int number = below(SETS), host = below(HOSTS);
	struct state next = model.now, standby = model.before;
	struct model_set *set = &next.set[number], *theirs = &standby.set[number];
	const unsigned int timeout = timeout_draw(set);
	const bool was_live = is_live(number);

	/* Only a live set gives an element that it has a new timeout. */
	if ((timeout && set->member[host].owner && !was_live) ||
	    (model.on_trial && theirs->member[host].owner &&
	     (timeout || theirs->member[host].timeout)))
		return false;
	member_add(&set->member[host], timeout);
	member_add(&theirs->member[host], timeout);
	if (model.packets_have_added[number] &&
	    ((overflows(set) && (model.on_trial || !packets_fill(set))) ||
	     (model.on_trial && overflows(theirs))))
		return false;
	elements_change(number, host, true, timeout, !overflows(set) || packets_fill(set));
	if (packets_fill(set))
		victim_learn(number, set);
	if (overflows(set))
		return true;
	if (model.on_trial && !overflows(theirs))
		model.before = standby;
	if (was_live)
		model.now = next;
	else
		model_advance(&next);
	return true;
}

static bool step_del(void)
{
	const int number = below(SETS), host = below(HOSTS);
	const bool was_live = is_live(number);
	const bool is_taken = was_live || model.now.set[number].member[host].owner;
	struct state next = model.now;

	elements_change(number, host, false, false, is_taken);
	if (!is_taken)
		return true;
	next.set[number].member[host] = (struct member){ ABSENT };
	if (model.on_trial)
		model.before.set[number].member[host] = (struct member){ ABSENT };
	if (was_live)
		model.now = next;
	else
		model_advance(&next);
	return true;
}

static bool step_packets(void)
{
	const int number = below(SETS);
	struct model_set *set = &model.now.set[number];

	if (!set->kind->is_dynamic || model.on_trial)
		return false;
	for (int left = 3; left && (!set->size || count_of(set) < set->size); left--) {
		const int host = below(HOSTS);

		text_printf(&history, "a packet adds host %d to %s\n", host, shapes[number].name);
		is_dropped(number, host, FILLING_PORT + number);
		if (!set->member[host].owner)
			set->member[host] = (struct member){ ADDED, .is_from_packet = true };
	}
	model.packets_have_added[number] = true;
	return true;
}

static bool step_confirm(void)
{
	if (!model.on_trial)
		return false;
	text_add(&history, "confirm\n");
	expect(xdpcls_confirm(instance, diag), true);
	model.on_trial = false;
	model.after = model.now;
	return true;
}

/* The element goes back to what it was, unless it has changed since the command. */
static struct member member_roll_back(struct member before, struct member after, struct member now)
{
	if (after.owner == now.owner && after.timeout == now.timeout && after.adding == now.adding)
		return before;
	return now.owner == ADDED && before.owner == DECLARED && after.owner != DECLARED ? before :
											   now;
}

static bool step_rollback(void)
{
	struct state next = model.before;

	for (int i = 0; model.can_go_back && i < SETS * HOSTS; i++) {
		struct member *member = &next.set[i / HOSTS].member[i % HOSTS];

		if (!model.on_trial)
			*member = member_roll_back(*member,
						   model.after.set[i / HOSTS].member[i % HOSTS],
						   model.now.set[i / HOSTS].member[i % HOSTS]);
		member->is_from_packet = false;
	}
	for (int number = 0; model.can_go_back && number < SETS; number++)
		if (overflows(&next.set[number]))
			return false;
	text_add(&history, "rollback\n");
	expect(xdpcls_rollback(instance, diag), model.can_go_back);
	if (model.can_go_back)
		model.now = next;
	model.can_go_back = model.on_trial = false;
	return true;
}

int main(int argc, char **argv)
{
	static struct step {
		const char *name;
		bool (*take)(void);
		int weight, count;
	} steps[] = {
		{ "load", step_load, 4 },	  { "update", step_update, 3 },
		{ "add", step_add, 7 },		  { "del", step_del, 3 },
		{ "packets", step_packets, 6 },	  { "confirm", step_confirm, 6 },
		{ "rollback", step_rollback, 3 },
	};

	if (argc != 4)
		errx(EXIT_FAILURE, "usage: DEVICE STEPS SEED");
	device = argv[1];
	srandom(strtoul(argv[3], NULL, 10));
	diag = xdpcls_diag_new(NULL, NULL);
	text_add(&history, "");
	expect(xdpcls_instance_open(&instance, NULL, diag), true);
	step_load();
	/* A short run goes on until it has taken each kind of step a few times. */
	for (long left = strtol(argv[2], NULL, 10), rare = ARRAY_SIZE(steps); left > 0 || rare;) {
		struct step *step = &steps[below(ARRAY_SIZE(steps))];

		if (below(7) >= step->weight || !step->take())
			continue;
		everything_check();
		rare -= ++step->count == 3;
		left--;
	}
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++)
		printf("%s %d%s", steps[i].name, steps[i].count,
		       i + 1 < ARRAY_SIZE(steps) ? ", " : "\n");
	return EXIT_SUCCESS;
}
