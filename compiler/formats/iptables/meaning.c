/* Finds the meaning of an unsupported match or target in its options. Any option that is not known
 * here leaves only what the module may read and change. */
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/rtnetlink.h>

#include "compiler/base/literal.h"
#include "compiler/formats/iptables/reader.h"
#include "compiler/formats/nat_target.h"
#include "compiler/formats/stack_symbols.h"

#define OPTIONS_MAX 8

/* The options between a module's name and the next module. */
struct options {
	struct option {
		struct word name, value;
		bool negated, taken;
	} at[OPTIONS_MAX];
	size_t count;
};

/* False unless all options of the module are sure to be there, as iptables-save has them. */
static bool gather(struct xt_lines lines, struct options *options)
{
	bool negated = false;
	struct xt_word word;

	while (xt_next_word(&lines, &word)) {
		const bool is_option = !word.quoted && *word.text.at == '-';

		if (is_option && xt_is_among(word.text, "-m --match -j --jump -g --goto"))
			break;
		if (!word.quoted && word_is(word.text, "!")) {
			negated = true;
		} else if (is_option && options->count < OPTIONS_MAX) {
			options->at[options->count++] =
				(struct option){ word.text, word_of(""), negated };
			negated = false;
		} else if (is_option || negated || !options->count ||
			   options->at[options->count - 1].value.length) {
			return false;
		} else {
			options->at[options->count - 1].value = word.text;
		}
	}
	return true;
}

static const struct option *take(struct options *options, const char *names)
{
	for (struct option *option = options->at; option < options->at + options->count; option++) {
		if (option->taken || !xt_is_among(option->name, names))
			continue;
		option->taken = true;
		return option;
	}
	return NULL;
}

static bool all_taken(const struct options *options)
{
	for (size_t i = 0; i < options->count; i++)
		if (!options->at[i].taken)
			return false;
	return true;
}

static bool read_number(struct word word, uint32_t *value)
{
	uint64_t number;

	if (!number_parse(word, ZERO_IS_OCTAL, &number) || number > UINT32_MAX)
		return false;
	*value = number;
	return true;
}

/* VALUE or VALUE/MASK. */
static bool read_masked(const struct option *option, uint32_t *value, uint32_t *mask)
{
	struct word rest = option->value;

	*mask = UINT32_MAX;
	return read_number(xt_cut(&rest, '/'), value) && (!rest.at || read_number(rest, mask));
}

static bool read_names(struct word rest, const struct symbol *symbols, bool as_bits, uint32_t *bits)
{
	for (*bits = 0; rest.at;) {
		const struct symbol *symbol = symbol_find(symbols, xt_cut(&rest, ','));

		if (!symbol)
			return false;
		*bits |= as_bits ? 1u << symbol->value : (uint32_t)symbol->value;
	}
	return true;
}

static bool read_mark_test(struct options *options, enum meaning_subject subject,
			   struct meaning *meaning)
{
	const struct option *option = take(options, "--mark");
	uint32_t value, mask;

	if (!option || !read_masked(option, &value, &mask))
		return false;
	*meaning = meaning_of_test(subject, mask, value, option->negated);
	return all_taken(options);
}

static bool read_mark_assignment(struct options *options, enum meaning_subject subject,
				 struct meaning *meaning)
{
	const struct option *option = take(options, "--set-xmark --set-mark");
	uint32_t value, mask, masks[2] = { UINT32_MAX, UINT32_MAX };
	bool saves;

	if (option) {
		if (!read_masked(option, &value, &mask))
			return false;
		mask |= word_is(option->name, "--set-mark") ? value : 0;
		*meaning = meaning_of_assignment(subject, SUBJECT_NONE, mask, value);
		return all_taken(options);
	}
	saves = take(options, "--save-mark");
	if (subject != SUBJECT_CT_MARK || (!saves && !take(options, "--restore-mark")))
		return false;
	for (int i = 0; i < 2; i++) {
		option = take(options, i ? "--ctmask" : "--nfmask");
		if (option && !read_number(option->value, &masks[i]))
			return false;
	}
	*meaning = meaning_of_assignment(saves ? SUBJECT_CT_MARK : SUBJECT_MARK,
					 saves ? SUBJECT_MARK : SUBJECT_CT_MARK, masks[saves],
					 masks[!saves]);
	return all_taken(options);
}

/* For IPv6 the kernel tests some types by the address alone, and wants all of those to hold. */
static bool read_address_type(struct options *options, bool ipv6, struct meaning *meaning)
{
	const bool on_iif = take(options, "--limit-iface-in");
	const struct option *source = take(options, "--src-type");
	const struct option *option = source ?: take(options, "--dst-type");
	uint32_t types;

	if (!option || !read_names(option->value, route_type_symbols, true, &types) ||
	    (ipv6 && types != 1u << RTN_MULTICAST &&
	     types & ~(1u << RTN_LOCAL | 1u << RTN_ANYCAST)))
		return false;
	*meaning =
		meaning_of_test(source ? on_iif ? SUBJECT_SADDR_TYPE_ON_IIF : SUBJECT_SADDR_TYPE :
				on_iif ? SUBJECT_DADDR_TYPE_ON_IIF :
					 SUBJECT_DADDR_TYPE,
				types, 0, !option->negated);
	return all_taken(options);
}

static bool read_policy(struct options *options, struct meaning *meaning)
{
	const struct option *direction = take(options, "--dir"), *policy = take(options, "--pol");
	const bool none = policy && word_is(policy->value, "none");

	if (!direction || !word_is(direction->value, "in"))
		return false;
	*meaning = meaning_of_test(SUBJECT_IPSEC, 1, 0, !none);
	meaning->partial = !none;
	return true;
}

/* With no bridge port, the match is true only if every option is negated. */
static bool read_bridge_port(const struct options *options, struct meaning *meaning)
{
	*meaning = meaning_of_need(SUBJECT_BRIDGED, 1);
	for (size_t i = 0; i < options->count; i++)
		if (!options->at[i].negated && options->at[i].name.length > strlen("--physdev") &&
		    !strncasecmp(options->at[i].name.at, "--physdev", strlen("--physdev")))
			return true;
	return false;
}

static bool read_match(const struct ipt_reader *reader, struct word name, struct options *options,
		       struct meaning *meaning)
{
	const struct option *helper;

	if (word_is(name, "mark") || word_is(name, "connmark"))
		return read_mark_test(
			options, word_is(name, "mark") ? SUBJECT_MARK : SUBJECT_CT_MARK, meaning);
	if (word_is(name, "addrtype"))
		return read_address_type(options, reader->ipv6, meaning);
	if (word_is(name, "recent") && take(options, "--rcheck")) {
		*meaning = (struct meaning){ SUBJECT_BIT(SUBJECT_LIST) };
		return true;
	}
	if (word_is(name, "policy"))
		return read_policy(options, meaning);
	if (word_is(name, "physdev"))
		return read_bridge_port(options, meaning);
	helper = word_is(name, "helper") ? take(options, "--helper") : NULL;
	*meaning = meaning_of_need(SUBJECT_CT_STATUS, IPS_EXPECTED);
	return helper && !helper->negated;
}

/* -j CT changes only what its options name. */
static int read_template(struct ipt_reader *reader, struct options *options,
			 struct meaning *meaning)
{
	const struct option *helper = take(options, "--helper");
	const bool zoned = take(options, "--zone --zone-orig --zone-reply");

	while (take(options, "--notrack --ctevents --expevents --timeout"))
		;
	if (!all_taken(options))
		return 0;
	meaning->changes = (helper ? SUBJECT_BIT(SUBJECT_CT_HELPER) : 0) |
			   (zoned ? SUBJECT_BIT(SUBJECT_CT_ZONE) : 0);
	if (!helper)
		return 0;
	meaning->protocol = reader->rule.protocol;
	meaning->helper = ipt_keep(reader, helper->value);
	return meaning->helper ? 0 : diag_no_memory(reader->builder.diag);
}

static bool read_nat_target(struct options *options, bool redirects, struct meaning *meaning)
{
	const struct option *option = take(options, redirects ? "--to-ports" : "--to-destination");
	const struct word value = option ? option->value : word_of("");

	meaning->target = redirects ? nat_target_of_redirect(value) : nat_target_of_dnat(value);
	return all_taken(options);
}

/* For a packet with no entry, the match's states alone decide if it has any. */
bool ipt_connection_meaning(const struct ipt_reader *reader, struct meaning *meaning)
{
	const struct word line = reader->lines.line, value = reader->rule.values[0];
	const char *option = reader->rule.option->names;
	uint32_t status;

	if (!strcmp(option, "--ctdir") && xt_is_among(value, "original reply") &&
	    !reader->rule.negated)
		*meaning = meaning_of_test(SUBJECT_CT_DIRECTION, 1, word_is(value, "reply"), false);
	else if (!strcmp(option, "--ctstatus") &&
		 read_names(value, ct_status_symbols, false, &status))
		*meaning = meaning_of_test(SUBJECT_CT_STATUS, status, 0, !reader->rule.negated);
	else
		return false;
	return !memmem(line.at, line.length, "--ctstate", strlen("--ctstate"));
}

int ipt_find_meaning(struct ipt_reader *reader, struct meaning *meaning)
{
	const struct word name = reader->rule.use->name;
	struct options options = { 0 };
	struct meaning found = *meaning;
	bool known;

	if (!gather(reader->lines, &options))
		return 0;
	if (reader->rule.use->order != TARGET_ORDER)
		known = read_match(reader, name, &options, &found);
	else if (word_is(name, "ct"))
		return read_template(reader, &options, meaning);
	else if (xt_is_among(name, "dnat redirect"))
		known = read_nat_target(&options, word_is(name, "redirect"), &found);
	else
		known = xt_is_among(name, "mark connmark") &&
			read_mark_assignment(&options,
					     word_is(name, "mark") ? SUBJECT_MARK : SUBJECT_CT_MARK,
					     &found);
	if (known)
		*meaning = found;
	for (size_t i = 0; meaning_reads(meaning, SUBJECT_LIST) && i < options.count; i++)
		meaning->negated |= options.at[i].negated;
	return 0;
}
