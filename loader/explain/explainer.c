#include "loader/explain/explainer.h"

#include "compiler/base/literal.h"
#include "compiler/formats/print/print.h"
#include "compiler/metadata/metadata.h"
#include "loader/api/states.h"

#define BLANKS " \t\r\n"

static void body_note(void *context, UNUSED const struct chain *chain, const struct rule *rule,
		      size_t offset, size_t body_length)
{
	struct xdpcls_explainer *explainer = context;

	explainer->bodies[rule->handle] = (struct slice){ offset, body_length };
}

/* Reading a policy back numbers its rules anew, but the user knows them by the image's numbers. */
static int rules_number(struct xdpcls_explainer *explainer)
{
	struct policy *policy = &explainer->policy;
	uint32_t before = 0;
	bool has_parts = false;

	for_each_printed_chain(chain, policy) {
		vec_for_each(rule, &chain->rules) {
			rule->handle = explainer->n_positions++;
			rule->number = explainer->image->notes.at[rule->handle].index;
			has_parts |= rule->number == before;
			before = rule->number;
		}
	}
	if (!has_parts)
		return 0;
	explainer->bodies = arena_new(&policy->arena, struct slice, explainer->n_positions);
	if (!explainer->bodies)
		return -ENOMEM;
	policy_print(policy, &explainer->text, &(struct print_observer){ body_note, explainer });
	return explainer->text.failed ? -ENOMEM : 0;
}

static int explainer_start(struct xdpcls_explainer *explainer, struct diag *diag)
{
	const __auto_type warn = diag->warn;
	struct compile_options options;
	int status;

	if (explainer->image->summary->flags & IMAGE_NEAREST)
		return diag_fail(diag, -EINVAL,
				 "the image gives nearest matches, and is no filter" HELP
				 "compile the rules again without that");
	TRY(metadata_read(&explainer->policy, &options, explainer->image, diag));
	/* The compiler has given these warnings already. */
	diag->warn = NULL;
	status = scope_find(&explainer->scope, &explainer->policy.arena, &explainer->policy,
			    &options, diag);
	diag->warn = warn;
	TRY(status);
	if (rules_number(explainer))
		return diag_no_memory(diag);
	TRY(host_machine_new(&explainer->machine, explainer->image, diag));
	if (explainer->handle->lease_has_ended)
		host_machine_end_lease(explainer->machine);
	return 0;
}

int xdpcls_explainer_open(struct xdpcls_explainer **explainer, const struct xdpcls_image *image,
			  struct xdpcls_diag *diag)
{
	int status;

	*explainer = calloc(1, sizeof(**explainer));
	if (!*explainer)
		return diag_no_memory(&diag->inner);
	(*explainer)->start_ns = (*explainer)->now_ns = CLOCK_START_NS;
	(*explainer)->handle = image;
	(*explainer)->image = &image->inner;
	status = explainer_start(*explainer, &diag->inner);
	if (status)
		xdpcls_explainer_close(TAKE_PTR(*explainer));
	return status;
}

void xdpcls_explainer_close(struct xdpcls_explainer *explainer)
{
	if (!explainer)
		return;
	host_machine_free(explainer->machine);
	arena_free(&explainer->inquiry.arena);
	text_free(&explainer->text);
	policy_free(&explainer->policy);
	free(explainer);
}

/* Clears the previous packet's state, and sets the time and the interface. */
static int inquiry_begin(struct xdpcls_explainer *explainer,
			 const struct xdpcls_explain_opts *given, const char *stated_iif,
			 struct diag *diag)
{
	const struct image *image = explainer->image;
	struct inquiry *inquiry = &explainer->inquiry;
	struct xdpcls_explain_opts opts = { 0 };
	const char *iif;

	TRY(sized_read(&opts, sizeof(opts), given, diag));
	if (memcmp(opts.reserved, (uint8_t[sizeof(opts.reserved)]){ 0 }, sizeof(opts.reserved)) !=
	    0)
		return diag_fail(diag, -EOPNOTSUPP,
				 "a reserved option is set" HELP "leave it zero");
	iif = opts.iif ?: stated_iif;
	if (!iif && !*image->interfaces.at[image->summary->default_interface].name)
		iif = opts.default_iif;
	if (iif && (!*iif || strlen(iif) >= IF_NAMESIZE))
		return diag_fail(diag, -EINVAL,
				 "'%s' cannot name an interface" HELP "use 1 to %d characters", iif,
				 IF_NAMESIZE - 1);
	if (stated_iif && strcmp(iif, stated_iif) != 0)
		return diag_fail(diag, -EINVAL,
				 "the packet arrives on '%s', but --iif says '%s'" HELP
				 "name the interface once",
				 stated_iif, iif);
	inquiry_clear(inquiry);
	snprintf(inquiry->iif, sizeof(inquiry->iif), "%s",
		 iif ?: image->interfaces.at[image->summary->default_interface].name);
	TRY(state_to_word(opts.state, &inquiry->conntrack, diag));
	inquiry->records_steps = opts.steps;
	explainer->now_ns = MAX(explainer->now_ns,
				explainer->start_ns + MIN(opts.elapsed_ns, CLOCK_ELAPSED_MAX_NS));
	host_machine_set_time(explainer->machine, explainer->now_ns);
	return 0;
}

/* Settles the packet's state, from the one asked for and those that @spec states. */
static int inquiry_choose_state(struct xdpcls_explainer *explainer, struct packet_spec *spec,
				struct diag *diag)
{
	struct inquiry *inquiry = &explainer->inquiry;
	const struct packet_view view = packet_view(inquiry->frame.bytes, inquiry->frame.length);

	if (inquiry->conntrack)
		TRY(packet_set_conntrack(spec, inquiry->conntrack, diag));
	TRY(packet_conntrack(spec, &view, &inquiry->conntrack, diag));
	host_machine_set_conntrack(explainer->machine, inquiry->conntrack);
	if (explainer->scope.reach.reads_conntrack)
		inquiry->shown.state = state_name(inquiry->conntrack);
	return 0;
}

static uint16_t iif_entry_of(const struct xdpcls_explainer *explainer)
{
	const char *iif = explainer->inquiry.iif;

	return image_interface_entry(explainer->image, *iif ? iif : NULL);
}

static int check_agreement(const struct xdpcls_explanation *shown, struct diag *diag)
{
	const char *verdict = xdpcls_verdict_name(shown->decision.verdict);
	const char *by_rules = shown->decider ? shown->decider->outcome : "accept";
	const uint32_t number = shown->decider ? shown->decider->number : 0;

	if (number == shown->decision.rule &&
	    (!strcmp(verdict, by_rules) || !strcmp(by_rules, "synproxy")))
		return 0;
	return diag_system(
		diag, -EPROTO,
		"the data path gives '%u %s', but the rules as written give '%u %s'" HELP
		"this is a fault in xdpcls; please report it with the rules and the packet",
		shown->decision.rule, verdict, number, by_rules);
}

static int inquiry_run(struct xdpcls_explainer *explainer, const struct text *words,
		       const struct xdpcls_explanation **explanation, struct diag *diag)
{
	struct inquiry *inquiry = &explainer->inquiry;
	struct xdpcls_explanation *shown = &inquiry->shown;

	if (words->failed || inquiry_trace(explainer, iif_entry_of(explainer)) ||
	    (!shown->reason && inquiry_follow(explainer)))
		return diag_no_memory(diag);
	if (!shown->reason)
		TRY(check_agreement(shown, diag));
	if (!shown->reason && !shown->decider) {
		shown->reason = "no-chain";
		shown->cause = "no chain sees this packet";
	}
	shown->packet = arena_strndup(&inquiry->arena, words->at, words->length);
	shown->looked_up = !shown->reason && host_machine_asked_conntrack(explainer->machine);
	shown->iif = *inquiry->iif ? inquiry->iif : NULL;
	shown->frame = inquiry->frame.bytes;
	shown->length = inquiry->frame.length;
	shown->path = inquiry->path.at;
	shown->n_path = inquiry->path.count;
	shown->later = inquiry->later.at;
	shown->n_later = inquiry->later.count;
	shown->steps = inquiry->steps.at;
	shown->n_steps = inquiry->steps.count;
	if (explanation)
		*explanation = shown;
	return shown->packet ? 0 : diag_no_memory(diag);
}

int xdpcls_explain_frame(struct xdpcls_explainer *explainer, const void *frame, size_t length,
			 const struct xdpcls_explain_opts *opts,
			 const struct xdpcls_explanation **explanation, struct xdpcls_diag *diag)
{
	struct packet_frame *own = &explainer->inquiry.frame;
	AUTO_FREE struct packet_spec *spec = NULL;
	AUTO_TEXT struct text words = { 0 };

	TRY(inquiry_begin(explainer, opts, NULL, &diag->inner));
	memset(own->bytes, 0, XDPCLS_FRAME_MIN);
	if (length)
		memcpy(own->bytes, frame, MIN(length, sizeof(own->bytes)));
	own->length = MAX(MIN(length, sizeof(own->bytes)), XDPCLS_FRAME_MIN);
	if (!explanation) {
		const struct packet_view view = packet_view(own->bytes, own->length);

		host_machine_set_conntrack(
			explainer->machine,
			packet_conntrack_word(&view, explainer->inquiry.conntrack));
		host_machine_run(explainer->machine, own->bytes, own->length,
				 iif_entry_of(explainer));
		return 0;
	}
	spec = calloc(1, sizeof(*spec));
	if (!spec)
		return diag_no_memory(&diag->inner);
	TRY(inquiry_choose_state(explainer, spec, &diag->inner));
	packet_print_summary(own->bytes, own->length, &words);
	return inquiry_run(explainer, &words, explanation, &diag->inner);
}

/* @asked is the field whose address the question is about, or FIELDS. */
static int explain_spec(struct xdpcls_explainer *explainer, struct packet_spec *spec,
			enum field_id asked, const struct xdpcls_explain_opts *opts,
			const struct xdpcls_explanation **explanation, struct diag *diag)
{
	const u128 *iif = packet_get(spec, FIELD_META_IIFNAME) ?: packet_get(spec, FIELD_META_IIF);
	const u128 *index = packet_get(spec, FIELD_META_IIF);
	AUTO_TEXT struct text words = { 0 };
	char name[IFNAME_BYTES + 1];

	if (index && *index <= UINT32_MAX)
		return diag_fail(diag, -EINVAL,
				 "a policy knows interfaces by name, not by index" HELP
				 "write, for example, iif eth0");
	if (iif)
		ifname_of_value(*iif, name);
	TRY(inquiry_begin(explainer, opts, iif ? name : NULL, diag));
	/* This comes first, since the packet may add its source to a set. */
	if (asked != FIELDS &&
	    inquiry_find_address(explainer, fields[asked].type, *packet_get(spec, asked)))
		return diag_no_memory(diag);
	TRY(packet_build(spec, &explainer->inquiry.frame, diag));
	TRY(inquiry_choose_state(explainer, spec, diag));
	TRY(packet_print(spec, &words, diag));
	return inquiry_run(explainer, &words, explanation, diag);
}

/* Whether @text is only an address. */
static bool address_parse(const char *text, enum field_id *source, u128 *address)
{
	const char *start = text + strspn(text, BLANKS);
	const struct word word = { start, strcspn(start, BLANKS) };

	if (start[word.length + strspn(start + word.length, BLANKS)])
		return false;
	*source = word_has(word, ':') ? FIELD_IP6_SADDR : FIELD_IP_SADDR;
	if (*source == FIELD_IP6_SADDR)
		return ipv6_parse(word, address);
	return ipv4_parse(word, ZERO_IS_DECIMAL, address) && !ipv4_has_leading_zero(word);
}

int xdpcls_explain_text(struct xdpcls_explainer *explainer, const char *packet,
			const struct xdpcls_explain_opts *opts,
			const struct xdpcls_explanation **explanation, struct xdpcls_diag *diag)
{
	AUTO_FREE struct packet_spec *spec = calloc(1, sizeof(*spec));
	enum field_id source;
	u128 address;

	if (!spec)
		return diag_no_memory(&diag->inner);
	if (!address_parse(packet, &source, &address)) {
		TRY(packet_parse(spec, packet, &diag->inner));
		return explain_spec(explainer, spec, FIELDS, opts, explanation, &diag->inner);
	}
	TRY(packet_set(spec, source, address, &diag->inner));
	return explain_spec(explainer, spec, source, opts, explanation, &diag->inner);
}
