/* The compiler's public API: engines, and images from files. */
#include "compiler/compile.h"
#include "compiler/engines/engine.h"
#include "compiler/formats/read.h"
#include "compiler/prefilter/prefilter.h"
#include "loader/api/handles.h"

static const struct engine *engine_at(size_t index)
{
	for_each_engine(each)
		if (!index--)
			return *each;
	return NULL;
}

bool xdpcls_engine_at(size_t index, struct xdpcls_engine *engine)
{
	const struct engine *found = engine_at(index);

	if (!found)
		return false;
	sized_write(engine,
		    &(struct xdpcls_engine){ .name = found->name, .summary = found->summary },
		    sizeof(*engine));
	return true;
}

bool xdpcls_knob_at(size_t engine_index, size_t index, struct xdpcls_knob *knob)
{
	const struct engine *engine = engine_at(engine_index);
	const struct knob *found;

	if (!engine || index >= KNOBS_MAX || !engine->knobs[index].name)
		return false;
	found = &engine->knobs[index];
	sized_write(knob,
		    &(struct xdpcls_knob){ .name = found->name,
					   .summary = found->summary,
					   .initial = found->initial,
					   .least = found->least,
					   .most = found->most },
		    sizeof(*knob));
	return true;
}

static struct read_options read_options_of(const struct xdpcls_compile_opts *opts)
{
	return (struct read_options){ .format = opts->format,
				      .chains = opts->chains,
				      .n_chains = opts->n_chains,
				      .lists = opts->lists,
				      .n_lists = opts->n_lists,
				      .list = { opts->select, opts->n_select, opts->skip_bad },
				      .ipset_files = opts->ipset_files,
				      .n_ipset_files = opts->n_ipset_files,
				      .max_bytes = opts->max_bytes,
				      .for_prefilter = opts->prefilter,
				      .conntrack = opts->conntrack,
				      .action = (enum verdict)opts->action };
}

static struct compile_options compile_options_of(const struct xdpcls_compile_opts *opts)
{
	return (struct compile_options){
		.engine = opts->engine,
		.max_bytes = opts->max_bytes,
		.malformed = (enum verdict)opts->malformed,
		.chains = opts->chains,
		.n_chains = opts->n_chains,
		.local_prefixes = opts->local_prefixes,
		.n_local_prefixes = opts->n_local_prefixes,
		.cache = opts->cache,
		.nearest = opts->nearest,
		.conntrack = opts->conntrack,
	};
}

int policy_prepare(struct policy *policy, struct compile_options *compiling, struct source *source,
		   const struct xdpcls_compile_opts *opts, struct diag *diag)
{
	const struct read_options reading = read_options_of(opts);
	const struct prefilter_options prefilter = {
		.syn_is_new = opts->prefilter == XDPCLS_PREFILTER_SYN,
		.conntrack = opts->conntrack,
	};

	if (opts->prefilter > XDPCLS_PREFILTER_SYN)
		return diag_fail(diag, -EINVAL, ".prefilter takes 0 or an enum xdpcls_prefilter");
	*compiling = compile_options_of(opts);
	TRY(policy_read(policy, source, &reading, diag));
	if (policy->chains_are_chosen)
		compiling->n_chains = 0;
	if (opts->reject_as_drop)
		policy_drop_rejected(policy);
	if (!opts->prefilter)
		return 0;
	return policy_prefilter(policy, &prefilter, compiling, NULL, diag);
}

static int image_from_rules(struct image *image, struct source *source,
			    const struct xdpcls_compile_opts *opts, struct diag *diag)
{
	AUTO_POLICY struct policy policy = { 0 };
	struct compile_options compiling;

	TRY(policy_prepare(&policy, &compiling, source, opts, diag));
	return policy_compile(&policy, &compiling, image, diag);
}

static int image_from_saved(struct image *image, struct source *source,
			    const struct xdpcls_compile_opts *opts, struct diag *diag)
{
	if (opts->engine || opts->format || opts->max_bytes || opts->action || opts->malformed ||
	    opts->n_chains || opts->n_local_prefixes || opts->n_lists || opts->n_ipset_files ||
	    opts->cache || opts->nearest || opts->prefilter || opts->reject_as_drop ||
	    opts->n_select || opts->skip_bad)
		return diag_fail(diag, -EINVAL,
				 "%s is a compiled image, so compile options cannot apply" HELP
				 "leave them out, or give the rule file",
				 source->name);
	return image_open(image, TAKE_PTR(source->bytes), source->size, source->name, diag);
}

static int image_from_source(struct xdpcls_image **image, struct source *source,
			     const struct xdpcls_compile_opts *given, struct diag *diag)
{
	struct xdpcls_compile_opts opts = { 0 };
	AUTO_IMAGE struct image made = { 0 };

	TRY(sized_read(&opts, sizeof(opts), given, diag));
	if ((unsigned int)opts.action > XDPCLS_ACCEPT ||
	    (unsigned int)opts.malformed > XDPCLS_ACCEPT)
		return diag_fail(diag, -EINVAL, ".action and .malformed take drop or accept");
	if (image_recognise(source->bytes, source->size))
		TRY(image_from_saved(&made, source, &opts, diag));
	else
		TRY(image_from_rules(&made, source, &opts, diag));

	*image = calloc(1, sizeof(**image));
	if (!*image)
		return diag_no_memory(diag);
	(*image)->inner = made;
	made = (struct image){ 0 };
	return 0;
}

int xdpcls_compile_file(struct xdpcls_image **image, const char *path,
			const struct xdpcls_compile_opts *opts, struct xdpcls_diag *diag)
{
	AUTO_SOURCE struct source source = { 0 };

	TRY(source_load(&source, path, &diag->inner));
	return image_from_source(image, &source, opts, &diag->inner);
}

int xdpcls_compile_bytes(struct xdpcls_image **image, const char *name, const void *bytes,
			 size_t size, const struct xdpcls_compile_opts *opts,
			 struct xdpcls_diag *diag)
{
	struct source source = { .name = name, .bytes = calloc(size + 1, 1), .size = size };
	int status;

	if (!source.bytes)
		return diag_no_memory(&diag->inner);
	if (size)
		memcpy(source.bytes, bytes, size);
	status = image_from_source(image, &source, opts, &diag->inner);
	source_free(&source);
	return status;
}

void xdpcls_image_free(struct xdpcls_image *image)
{
	if (image)
		image_free(&image->inner);
	free(image);
}

const void *xdpcls_image_bytes(const struct xdpcls_image *image, size_t *size)
{
	*size = image->inner.size;
	return image->inner.bytes;
}

const char *xdpcls_image_text(const struct xdpcls_image *image, size_t *length)
{
	*length = image->inner.text.count ? strnlen(image->inner.text.at, image->inner.text.count) :
					    0;
	return *length ? image->inner.text.at : "";
}

void xdpcls_image_describe(const struct xdpcls_image *image, struct xdpcls_image_info *info)
{
	const struct image *inner = &image->inner;
	const struct xdpcls_image_info ours = {
		.engine = inner->strings.at + inner->summary->engine,
		.rules = inner->rules.count,
		.boxes = inner->summary->boxes,
		.stages = inner->summary->stages,
		.table_bytes = inner->tables.count +
			       (inner->hash_entries.count + inner->lpm_entries.count) *
				       sizeof(struct side_entry),
		.checksum = { inner->checksum[0], inner->checksum[1] },
		.worst_steps = inner->summary->worst_steps,
		.conntrack = !!(inner->summary->flags & IMAGE_CONNTRACK),
	};

	sized_write(info, &ours, sizeof(ours));
}

bool xdpcls_image_rule(const struct xdpcls_image *image, uint32_t number, struct xdpcls_rule *rule)
{
	const struct image *inner = &image->inner;
	const struct image_rule *found;

	if (!number || number > inner->rules.count)
		return false;
	found = &inner->rules.at[number - 1];
	sized_write(rule,
		    &(struct xdpcls_rule){ .file = inner->strings.at + found->file,
					   .chain = inner->strings.at + found->chain,
					   .comment = inner->strings.at + found->comment,
					   .text = inner->text.at + found->text_offset,
					   .text_length = found->text_length,
					   .line = found->line,
					   .handle = found->handle },
		    sizeof(*rule));
	return true;
}
