/* The public API for reading rules to analyse, and for maps of addresses. */
#include "loader/analysis/analysis.h"

#include "compiler/formats/print/print.h"
#include "compiler/metadata/fills.h"
#include "compiler/metadata/metadata.h"

#define DEFAULT_MAX_LISTED 100
/* A rule with longer text is truncated. */
#define SITE_TEXT_MAX 400

/* Reading back numbers the rules in printed order. Restore the image's numbers, in source order. */
static void restore_numbers(struct policy *policy, const struct image *image)
{
	const struct image_note *note = image->notes.at;

	for_each_printed_chain(chain, policy)
		vec_for_each(rule, &chain->rules)
			rule->number = note++->index;
	policy->n_rules = image->rules.count;
}

static int read_image(struct xdpcls_rules *rules, const struct image *image, struct diag *diag)
{
	TRY(metadata_read(&rules->policy, &rules->options, image, diag));
	restore_numbers(&rules->policy, image);
	rules->options.nearest = image->summary->flags & IMAGE_NEAREST;
	return 0;
}

/* An image does not store a chain's source position, so its line refers to the image's own text. */
static int place_chains_in(struct policy *policy, const char *name)
{
	const char *file = arena_strndup(&policy->arena, name, strlen(name));

	vec_for_each(chain, &policy->chains)
		chain->place.file = file;
	return file ? 0 : -ENOMEM;
}

static bool changes_verdicts(const struct xdpcls_compile_opts *opts)
{
	return opts->action || opts->malformed || opts->n_chains || opts->n_local_prefixes ||
	       opts->n_lists || opts->n_ipset_files || opts->nearest || opts->prefilter ||
	       opts->reject_as_drop || opts->conntrack || opts->n_select;
}

static int read_file(struct xdpcls_rules *rules, const char *path,
		     const struct xdpcls_compile_opts *given, struct diag *diag)
{
	struct xdpcls_compile_opts opts = { 0 };
	AUTO_SOURCE struct source source = { 0 };

	TRY(sized_read(&opts, sizeof(opts), given, diag));
	if ((unsigned int)opts.action > XDPCLS_ACCEPT ||
	    (unsigned int)opts.malformed > XDPCLS_ACCEPT)
		return diag_fail(diag, -EINVAL, ".action and .malformed take drop or accept");
	TRY(source_load(&source, path, diag));
	if (!image_recognise(source.bytes, source.size))
		return policy_prepare(&rules->policy, &rules->options, &source, &opts, diag);
	if (changes_verdicts(&opts))
		diag_warn(
			diag, NULL,
			"%s is a compiled image, so it keeps the options that it was compiled with",
			source.name);
	TRY(image_open(&rules->image, TAKE_PTR(source.bytes), source.size, source.name, diag));
	TRY(read_image(rules, &rules->image, diag));
	return place_chains_in(&rules->policy, source.name) ? diag_no_memory(diag) : 0;
}

static int keep_if_read(struct xdpcls_rules **rules, int status)
{
	if (status)
		xdpcls_rules_free(TAKE_PTR(*rules));
	return status;
}

int xdpcls_rules_read(struct xdpcls_rules **rules, const char *path,
		      const struct xdpcls_compile_opts *opts, struct xdpcls_diag *diag)
{
	*rules = calloc(1, sizeof(**rules));
	if (!*rules)
		return diag_no_memory(&diag->inner);
	return keep_if_read(rules, read_file(*rules, path, opts, &diag->inner));
}

int xdpcls_rules_of_image(struct xdpcls_rules **rules, const struct xdpcls_image *image,
			  struct xdpcls_diag *diag)
{
	*rules = calloc(1, sizeof(**rules));
	if (!*rules)
		return diag_no_memory(&diag->inner);
	TRY(keep_if_read(rules, read_image(*rules, &image->inner, &diag->inner)));
	vec_for_each(table, &(*rules)->policy.tables)
		table->dormant |=
			image->lease_has_ended &&
			table_is_offloaded(&(*rules)->policy, table - (*rules)->policy.tables.at);
	return 0;
}

/* The follower that renews a copy of the firewall would add it to the new rules too. */
static int copy_inherit(struct xdpcls_rules *rules, const struct image *running, struct diag *diag)
{
	AUTO_POLICY struct policy before = { 0 };
	AUTO_TEXT struct text copy = { 0 };
	struct compile_options options;

	for (uint32_t table = 0; table < rules->policy.tables.count; table++)
		if (table_is_offloaded(&rules->policy, table))
			return 0;
	TRY(metadata_read(&before, &options, running, diag));
	policy_print(&before, &copy, &(struct print_observer){ .is_printed = table_is_offloaded });
	rules->options.conntrack |= options.conntrack;
	return commands_apply_quietly(&rules->policy, "(the copy of the firewall)", &copy, diag);
}

static int lists_inherit(struct xdpcls_rules *rules, const struct image *running, struct diag *diag)
{
	AUTO_POLICY struct policy before = { 0 };
	struct compile_options options;

	if (!image_has_own_fills(running, NULL))
		return 0;
	TRY(metadata_read(&before, &options, running, diag));
	TRY(fills_inherit(&rules->policy, &before, INHERIT_AT_LOAD, diag));
	return 0;
}

int xdpcls_rules_inherit(struct xdpcls_rules *rules, const struct xdpcls_image *running,
			 struct xdpcls_diag *diag)
{
	const struct image_note *copy = image_offloaded(&running->inner);

	TRY(lists_inherit(rules, &running->inner, &diag->inner));
	TRY(additions_inherit(&rules->policy, &running->inner, &diag->inner));
	return copy && !copy->index && !running->lease_has_ended ?
		       copy_inherit(rules, &running->inner, &diag->inner) :
		       0;
}

void xdpcls_rules_free(struct xdpcls_rules *rules)
{
	if (!rules)
		return;
	policy_free(&rules->policy);
	image_free(&rules->image);
	free(rules);
}

int inquiry_start(struct analysis_run **analysis_run, const struct xdpcls_rules *rules,
		  const struct xdpcls_rules *after, struct analysis_options options,
		  const struct xdpcls_analysis_opts *opts, struct diag *diag)
{
	const struct xdpcls_rules *const sides[] = { rules, after };
	struct analysis_run *made = calloc(1, sizeof(*made));

	*analysis_run = made;
	if (!made)
		return diag_no_memory(diag);
	TRY(sized_read(&made->opts, offsetof(struct xdpcls_analysis_opts, reserved), opts, diag));
	made->opts.max_listed = made->opts.max_listed ?: DEFAULT_MAX_LISTED;
	for (int side = 0; side < 2 && sides[side]; side++) {
		if (sides[side]->options.nearest)
			return diag_fail(diag, -EINVAL,
					 "only a policy of first matches can be analysed" HELP
					 "leave out --nearest");
		made->analysis.flows[side].policy = &sides[side]->policy;
		made->analysis.flows[side].tells_rules_apart = after && made->opts.by_rule;
		made->analysis.flows[side].options = &sides[side]->options;
	}
	options.iif = made->opts.iif;
	options.max_bytes = made->opts.max_bytes;
	options.progress = (struct progress){ made->opts.progress, made->opts.context };
	return analysis_start(&made->analysis, &options, diag);
}

void inquiry_free(struct analysis_run **analysis_run)
{
	if (*analysis_run)
		analysis_free(&(*analysis_run)->analysis);
	free(*analysis_run);
}

static const char *text_of(struct arena *arena, const struct policy *policy, struct site site)
{
	AUTO_TEXT struct text text = { 0 };

	if (!site.chain)
		return "";
	if (!site.rule && chain_is_base(site.chain))
		return site.chain->policy == VERDICT_DROP ? "policy drop" : "policy accept";
	if (site.rule)
		rule_body_print(&text, policy, site.rule);
	else
		text_printf(&text, "chain %s", site.chain->name);
	if (text.length > SITE_TEXT_MAX) {
		text.length = SITE_TEXT_MAX;
		text_add(&text, " ...");
	}
	return text.failed ? NULL : arena_strndup(arena, text.at, text.length);
}

static int site_make(const struct xdpcls_site **public, struct arena *arena,
		     const struct policy *policy, struct site site)
{
	struct xdpcls_site *made = arena_new(arena, struct xdpcls_site, 1);
	const struct place *place = site_place(site);

	if (!made)
		return -ENOMEM;
	*made = (struct xdpcls_site){
		.rule = site.rule ? site.rule->number : 0,
		.line = place ? place->line : 0,
		.file = place && place->file ? place->file : "",
		.chain = site.chain ? site.chain->name ?: BARE_CHAIN_NAME : "",
		.comment = site.rule && site.rule->comment ? site.rule->comment : "",
		.text = text_of(arena, policy, site),
	};
	*public = made;
	return made->text ? 0 : -ENOMEM;
}

int site_publish(const struct xdpcls_site **public, struct publisher *publisher, struct site site)
{
	uint32_t *number = digest_map_at(publisher->arena, &publisher->numbers,
					 digest_add(0, &site, sizeof(site)));

	if (!number)
		return -ENOMEM;
	if (*number) {
		*public = publisher->made.at[*number - 1];
		return 0;
	}
	TRY(site_make(public, publisher->arena, publisher->policy, site));
	*number = publisher->made.count + 1;
	/* NOLINTNEXTLINE(bugprone-sizeof-expression): the items are pointers */
	return vec_push(publisher->arena, &publisher->made, *public);
}

int sites_publish(struct xdpcls_sites *public, struct publisher *publisher,
		  const struct site *sites, size_t count)
{
	const struct xdpcls_site **made =
		arena_new(publisher->arena, const struct xdpcls_site *, count + 1);

	if (!made)
		return -ENOMEM;
	*public = (struct xdpcls_sites){ made, count };
	for (size_t i = 0; i < count; i++)
		TRY(site_publish(&made[i], publisher, sites[i]));
	return 0;
}

int outcome_publish(struct xdpcls_outcome *public, struct publisher *publisher,
		    const struct outcome *outcome)
{
	public->verdict = (enum xdpcls_verdict)outcome->verdict;
	TRY(site_publish(&public->site, publisher, outcome->site));
	return sites_publish(&public->conditions, publisher, outcome->conditions,
			     outcome->n_conditions);
}

static int map_cells(struct analysis *analysis, const struct xdpcls_grid *grid, uint8_t *cells)
{
	static const enum field_id by[2][2] = { { FIELD_IP_SADDR, FIELD_IP_DADDR },
						{ FIELD_IP6_SADDR, FIELD_IP6_DADDR } };
	const enum field_id field = by[grid->ipv6][grid->by_destination];
	const unsigned int width = fields[field].width_bits;
	u128 address = 0;

	for (unsigned int byte = 0; byte < width / 8; byte++)
		address = address << 8 | grid->address[byte];
	return analysis_map(analysis, field, address, grid->length, grid->cell_bits, cells);
}

int xdpcls_map_addresses(uint8_t *cells, const struct xdpcls_grid *grid,
			 const struct xdpcls_rules *rules, const struct xdpcls_analysis_opts *opts,
			 struct xdpcls_diag *diag)
{
	AUTO_INQUIRY struct analysis_run *analysis_run = NULL;
	struct xdpcls_grid ours = { 0 };

	TRY(sized_read(&ours, offsetof(struct xdpcls_grid, reserved), grid, &diag->inner));
	if (ours.cell_bits > XDPCLS_CELL_BITS_MAX ||
	    ours.length > (ours.ipv6 ? 128 : 32) - ours.cell_bits)
		return diag_fail(
			&diag->inner, -EINVAL,
			"a grid has up to %d .cell_bits, and no cell smaller than an address",
			XDPCLS_CELL_BITS_MAX);
	TRY(inquiry_start(&analysis_run, rules, NULL,
			  (struct analysis_options){ .open_sets = OPEN_UPDATED_SETS }, opts,
			  &diag->inner));
	return map_cells(&analysis_run->analysis, &ours, cells);
}
