#include "loader/offload/report.h"

#include "loader/kernel/lease.h"
#include "loader/sys/json_file.h"

#define REPORT_VERSION 1

static struct path lock_path(const struct session *session)
{
	return path_of("%s/offload.lock", session->state_directory.text);
}

static struct path report_path(const struct session *session)
{
	return path_of("%s/offload.json", session->state_directory.text);
}

void report_free(struct report *report)
{
	arena_free(&report->arena);
}

int report_lock(const struct session *session, struct diag *diag)
{
	const int fd = file_lock(lock_path(session).text);

	if (fd == -EAGAIN)
		return diag_system(
			diag, -EBUSY,
			"another 'xdpcls offload' is following the firewall for instance '%s'" HELP
			"stop it first; SIGHUP makes it read its rules again",
			session->name);
	return fd < 0 ? system_fail(diag, fd, "lock %s", lock_path(session).text) : fd;
}

static const char *text_keep(struct report *report, const char *text)
{
	return arena_strndup(&report->arena, text ?: "", strlen(text ?: ""));
}

static const char *sources_name(struct report *report, unsigned int sources)
{
	static const struct {
		enum firewall_source source;
		const char *name;
	} all[] = {
		{ SOURCE_NFTABLES, "nftables" },
		{ SOURCE_IPTABLES_NFT, "iptables-nft" },
		{ SOURCE_IPTABLES_LEGACY, "iptables-legacy" },
		{ SOURCE_IPSET, "ipset" },
	};
	AUTO_TEXT struct text names = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(all); i++)
		if (sources & all[i].source)
			text_printf(&names, "%s%s", names.length ? ", " : "", all[i].name);
	return names.failed ? NULL : text_keep(report, names.at);
}

static bool loss_add(struct report *report, struct xdpcls_offload_loss loss)
{
	loss.cause = text_keep(report, loss.cause);
	loss.source = text_keep(report, loss.source);
	if (!loss.cause || !loss.source)
		return false;
	report->losses[report->shown.n_losses++] = loss;
	report->shown.losses = report->losses;
	return true;
}

uint64_t image_count_own_rules(const struct image *image)
{
	uint64_t count = 0;

	vec_for_each(note, &image->notes)
		if (note->kind == NOTE_OFFLOADED_RULES)
			count = note->value;
	return image->rules.count - count;
}

int report_describe(struct report *report, const struct copy *copy, uint64_t digest)
{
	const struct prefilter_summary *summary = &copy->summary;
	struct xdpcls_offload_status *shown = &report->shown;

	arena_free(&report->arena);
	report->arena = (struct arena){ 0 };
	report->digest = digest;
	shown->described = false;
	shown->n_losses = 0;
	shown->sources = sources_name(report, copy->firewall.sources);
	if (!shown->sources)
		return -ENOMEM;
	shown->rules = summary->n_rules;
	shown->drops = summary->n_drops;
	shown->rejects = summary->n_rejects;
	shown->synproxies = summary->n_synproxies;
	shown->policies = summary->n_policies;
	shown->conntrack = summary->looks_up;
	shown->n_causes = summary->n_causes;
	for (size_t i = 0; i < MIN(summary->n_causes, PREFILTER_CAUSES_MAX); i++) {
		const struct prefilter_loss *loss = &summary->losses[i];

		if (!loss_add(report,
			      (struct xdpcls_offload_loss){ loss->cause, loss->first.file,
							    loss->first.line, loss->n_rules }))
			return -ENOMEM;
	}
	shown->described = digest;
	return 0;
}

static json_t *losses_json(const struct xdpcls_offload_status *shown)
{
	AUTO_JSON json_t *list = json_array();

	for (size_t i = 0; i < shown->n_losses; i++) {
		const struct xdpcls_offload_loss *loss = &shown->losses[i];

		if (json_array_append_new(list, json_pack("[ooII]", json_plain(loss->cause),
							  json_plain(loss->source),
							  (json_int_t)loss->line,
							  (json_int_t)loss->rules)))
			return NULL;
	}
	return TAKE_PTR(list);
}

int report_write(const struct report *report, const struct session *session, struct diag *diag)
{
	const struct xdpcls_offload_status *shown = &report->shown;
	AUTO_JSON json_t *document = json_pack(
		"{si sI so sI ss sb s[IIIIIII] so}", "version", REPORT_VERSION, "copy",
		(json_int_t)report->digest, "problem", json_plain(shown->problem ?: ""), "reloads",
		(json_int_t)shown->reloads, "sources", shown->sources ?: "", "conntrack",
		shown->conntrack, "counts", (json_int_t)shown->rules, (json_int_t)shown->drops,
		(json_int_t)shown->rejects, (json_int_t)shown->synproxies,
		(json_int_t)shown->policies, (json_int_t)shown->reject_rate,
		(json_int_t)shown->n_causes, "losses", losses_json(shown));
	const int status = json_file_write(report_path(session).text, document);

	return status ? system_fail(diag, status, "write %s", report_path(session).text) : 0;
}

static bool losses_parse(struct report *report, json_t *losses)
{
	for (size_t i = 0; i < MIN(json_array_size(losses), PREFILTER_CAUSES_MAX); i++) {
		const char *cause, *source;
		json_int_t line, rules;

		if (json_unpack(json_array_get(losses, i), "[ssII]", &cause, &source, &line,
				&rules) ||
		    !loss_add(report, (struct xdpcls_offload_loss){ cause, source, line, rules }))
			return false;
	}
	return true;
}

/* A file that is lost, or is about another copy, leaves the report without .described. */
static void report_parse(struct report *report, const struct session *session)
{
	AUTO_JSON json_t *document = json_load_file(report_path(session).text, 0, NULL);
	struct xdpcls_offload_status *shown = &report->shown;
	json_int_t digest, reloads, counts[7];
	const char *problem, *sources;
	int version, conntrack;
	json_t *losses;

	if (json_unpack(document, "{si sI ss sI ss sb s[IIIIIII] so}", "version", &version, "copy",
			&digest, "problem", &problem, "reloads", &reloads, "sources", &sources,
			"conntrack", &conntrack, "counts", &counts[0], &counts[1], &counts[2],
			&counts[3], &counts[4], &counts[5], &counts[6], "losses", &losses) ||
	    version != REPORT_VERSION)
		return;
	shown->reloads = reloads;
	shown->problem = *problem && shown->following ? text_keep(report, problem) : NULL;
	if (!digest || (uint64_t)digest != report->digest)
		return;
	shown->sources = text_keep(report, sources);
	shown->conntrack = conntrack;
	shown->rules = counts[0];
	shown->drops = counts[1];
	shown->rejects = counts[2];
	shown->synproxies = counts[3];
	shown->policies = counts[4];
	shown->reject_rate = counts[5];
	shown->n_causes = counts[6];
	shown->described = shown->sources && losses_parse(report, losses);
}

bool report_read(struct report *report, const struct session *session, const struct image *running)
{
	const struct image_note *copy = running ? image_offloaded(running) : NULL;
	struct xdpcls_offload_status *shown = &report->shown;

	shown->following = file_is_locked(lock_path(session).text);
	if (!copy && !shown->following)
		return false;
	report->digest = copy ? copy->value : 0;
	shown->leased = !copy || !copy->index;
	if (copy && shown->leased)
		shown->lease_ns = lease_left_ns(session->maps.fd[MAP_LEASE], copy->value);
	shown->in_force = shown->lease_ns || !shown->leased;
	shown->own_rules = running ? image_count_own_rules(running) : 0;
	report_parse(report, session);
	return true;
}
