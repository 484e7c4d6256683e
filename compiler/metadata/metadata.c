#include "compiler/metadata/metadata.h"

#include "compiler/emit/statement_parts.h"
#include "compiler/formats/format.h"
#include "compiler/metadata/fills.h"
#include "compiler/model/offloaded.h"
#include "compiler/model/origins.h"

static int note(struct image_meta *image_meta, enum note_kind kind, uint32_t index, uint64_t value)
{
	return vec_push(&image_meta->arena, &image_meta->notes,
			(struct image_note){ kind, index, value });
}

static int note_strings(struct image_meta *image_meta, enum note_kind kind,
			const char *const *strings, size_t count)
{
	for (size_t i = 0; i < count; i++)
		TRY(note(image_meta, kind, image_meta_add_string(image_meta, strings[i]), 0));
	return 0;
}

static int note_offloaded(struct image_meta *image_meta, const struct policy *policy,
			  const struct compile_options *options)
{
	size_t n_rules = 0;

	if (!image_meta->offloaded)
		return 0;
	vec_for_each(chain, &policy->chains)
		n_rules += chain_is_offloaded(policy, chain) ? chain->rules.count : 0;
	TRY(note(image_meta, NOTE_OFFLOADED, options->unleased, image_meta->offloaded));
	vec_for_each(run, &image_meta->offloaded_counters)
		TRY(note(image_meta, NOTE_OFFLOADED_COUNTERS, run->first, run->first + run->count));
	return note(image_meta, NOTE_OFFLOADED_RULES, 0, n_rules);
}

static int origins_write(struct text *out, const struct policy *policy)
{
	vec_for_each(set, &policy->sets) {
		struct image_origins head = { .size_bytes = set->origins.bytes.count };

		if (!set->name || !head.size_bytes)
			continue;
		head.set = set_identity(policy, set);
		text_add_bytes(out, &head, sizeof(head));
		text_add_bytes(out, set->origins.bytes.at, head.size_bytes);
	}
	return out->failed ? -ENOMEM : 0;
}

static int origins_restore(struct policy *policy, const struct image *image)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct digest_map sets = { 0 }; /* 1 + an index */
	struct image_origins head;
	uint32_t *number;

	for (size_t i = 0; image->origins.count && i < policy->sets.count; i++) {
		if (!policy->sets.at[i].name)
			continue;
		number = digest_map_at(&scratch, &sets, set_identity(policy, &policy->sets.at[i]));
		if (!number)
			return -ENOMEM;
		*number = i + 1;
	}
	for (size_t at = 0; at + sizeof(head) <= image->origins.count; at += head.size_bytes) {
		memcpy(&head, image->origins.at + at, sizeof(head));
		at += sizeof(head);
		head.size_bytes = MIN(head.size_bytes, image->origins.count - at);
		number = digest_map_at(&scratch, &sets, head.set);
		if (!number)
			return -ENOMEM;
		if (*number)
			TRY(origins_append(&policy->arena, &policy->sets.at[*number - 1].origins,
					   &(struct origins){ { (uint8_t *)image->origins.at + at,
								head.size_bytes } }));
	}
	return 0;
}

int metadata_write(struct image_meta *image_meta, const struct policy *policy,
		   const struct compile_options *options)
{
	for_each_printed_chain(chain, policy)
		vec_for_each(rule, &chain->rules)
			TRY(note(image_meta, NOTE_RULE, rule->number,
				 image_meta->rules[rule->number - 1].handle));
	TRY(note(image_meta, NOTE_LAST_HANDLE, 0, policy->last_handle));
	TRY(note(image_meta, NOTE_MAX_BYTES, 0, options->max_bytes));
	TRY(note(image_meta, NOTE_MALFORMED, 0, options->malformed));
	TRY(note_strings(image_meta, NOTE_CHAIN, options->chains, options->n_chains));
	TRY(note_strings(image_meta, NOTE_LOCAL, options->local_prefixes,
			 options->n_local_prefixes));
	TRY(note_strings(image_meta, NOTE_CACHE, &options->cache, !!options->cache));
	if (options->conntrack)
		TRY(note(image_meta, NOTE_CONNTRACK, 0, 0));
	TRY(note_offloaded(image_meta, policy, options));
	TRY(origins_write(&image_meta->origins, policy));
	TRY(fills_write(image_meta, policy));
	return additions_write(image_meta, policy);
}

int static_sets_write(struct image_meta *image_meta, const struct policy *policy,
		      const struct image *parts)
{
	vec_for_each(set, &policy->sets) {
		struct image_static_set entry = { .n_elements = set_count(set), .size = set->size };

		if (!set->name)
			continue;
		entry.identity = set_identity(policy, set);
		if (image_dynset_find(parts, entry.identity))
			continue;
		entry.name = image_meta_add_string(image_meta, set->name);
		TRY(vec_push(&image_meta->arena, &image_meta->static_sets, entry));
	}
	return 0;
}

static bool rules_restore(struct policy *policy, const struct image *image)
{
	size_t next = 0;

	for_each_printed_chain(chain, policy)
		vec_for_each(rule, &chain->rules) {
			const struct image_note *found;
			const struct image_rule *origin;

			if (next == image->notes.count)
				return false;
			found = &image->notes.at[next++];
			if (found->kind != NOTE_RULE || found->index - 1 >= image->rules.count)
				return false;
			origin = &image->rules.at[found->index - 1];
			rule->place =
				(struct place){ image->strings.at + origin->file, origin->line };
			rule->number = found->index;
			rule->handle = found->value;
		}
	return next < image->notes.count && image->notes.at[next].kind != NOTE_RULE;
}

void policy_renumber(struct policy *policy)
{
	policy->n_rules = 0;
	for_each_printed_chain(chain, policy) {
		uint32_t before = 0;

		vec_for_each(rule, &chain->rules) {
			policy->n_rules += rule->number != before;
			before = rule->number;
			rule->number = policy->n_rules;
		}
	}
}

static int options_restore(struct policy *policy, struct compile_options *options,
			   const struct image *image)
{
	VEC(const char *) chains = { 0 }, prefixes = { 0 };

	*options = (struct compile_options){ .engine = image->strings.at + image->summary->engine };
	/* The first notes belong to the index's lines, and hold no options. */
	for (size_t i = image->lines.count; i < image->notes.count; i++) {
		const struct image_note *each = &image->notes.at[i];
		const char *string =
			image->strings.at + (each->index < image->strings.count ? each->index : 0);

		if (each->kind == NOTE_LAST_HANDLE)
			policy->last_handle = each->value;
		else if (each->kind == NOTE_MAX_BYTES)
			options->max_bytes = each->value;
		else if (each->kind == NOTE_MALFORMED && each->value == VERDICT_ACCEPT)
			options->malformed = VERDICT_ACCEPT;
		else if (each->kind == NOTE_CHAIN)
			TRY(vec_push(&policy->arena, &chains, string));
		else if (each->kind == NOTE_LOCAL)
			TRY(vec_push(&policy->arena, &prefixes, string));
		else if (each->kind == NOTE_OFFLOADED)
			options->unleased = each->index;
		else if (each->kind == NOTE_CACHE)
			options->cache = string;
		else if (each->kind == NOTE_CONNTRACK)
			options->conntrack = true;
	}
	options->chains = chains.at;
	options->n_chains = chains.count;
	options->local_prefixes = prefixes.at;
	options->n_local_prefixes = prefixes.count;
	return 0;
}

static void sets_mark(struct policy *policy, const struct image *image)
{
	vec_for_each(set, &policy->sets) {
		const uint64_t identity = set_takes_additions(set) ? set_identity(policy, set) : 0;

		set->kept_live = identity && image_dynset_find(image, identity);
		set->flushed = identity && image_flushes(image, identity);
	}
}

int commands_apply_quietly(struct policy *policy, const char *name, const struct text *text,
			   struct diag *diag)
{
	const __auto_type warn = diag->warn;
	int status;

	if (text->failed)
		return diag_no_memory(diag);
	diag->warn = NULL;
	status = text->length ?
			 nft_apply_stored(policy, &(struct source){ name, text->at, text->length },
					  diag) :
			 0;
	diag->warn = warn;
	return status;
}

int metadata_read(struct policy *policy, struct compile_options *options, const struct image *image,
		  struct diag *diag)
{
	AUTO_TEXT struct text text = { 0 };

	text_add_bytes(&text, image->text.at, image->text.count);
	TRY(commands_apply_quietly(policy, "(running policy)", &text, diag));
	if (!rules_restore(policy, image))
		return diag_fail(diag, -EINVAL,
				 "the image's text does not agree with its rules" HELP
				 "load the rule file again");
	policy_renumber(policy);
	if (additions_restore(policy, image) || origins_restore(policy, image))
		return diag_no_memory(diag);
	sets_mark(policy, image);
	fills_restore(policy, image);
	return options_restore(policy, options, image) ? diag_no_memory(diag) : 0;
}

int metadata_read_declarations(struct policy *policy, struct compile_options *options,
			       const struct image *image, const struct text *text,
			       struct diag *diag)
{
	TRY(commands_apply_quietly(policy, "(running policy)", text, diag));
	sets_mark(policy, image);
	return options_restore(policy, options, image) ? diag_no_memory(diag) : 0;
}

int metadata_read_outline(struct policy *policy, struct compile_options *options,
			  const struct image *image, struct diag *diag)
{
	AUTO_TEXT struct text text = { 0 };

	text_add_bytes(&text, image->outline.at, image->outline.count);
	TRY(metadata_read_declarations(policy, options, image, &text, diag));
	if (policy->chains.count != image->chains.count || policy->sets.count != image->sets.count)
		return diag_fail(diag, -EINVAL,
				 "the image's outline does not agree with its index" HELP
				 "load the rule file again");
	return 0;
}
