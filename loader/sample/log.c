/* Reads the samples of "log" statements. The instance is not locked during a wait. */
#include "compiler/formats/vocabulary.h"
#include "loader/sample/reader.h"
#include "loader/sample/source.h"

_Static_assert(XDPCLS_SAMPLE_BYTES_MAX == SAMPLE_FRAME_BYTES, "callers know how much is kept");

struct xdpcls_log {
	struct subscription subscription;
	bool policy_logs;
	struct xdpcls_sample shown;
};

static int log_renew(struct xdpcls_log *log, struct diag *diag)
{
	AUTO_SESSION struct session session = { 0 };

	if (subscription_is_due(&log->subscription, monotonic_ns())) {
		TRY(subscription_check(&log->subscription, &session, diag));
		log->policy_logs = session.running->statements.logs;
	}
	subscription_renew(&log->subscription, monotonic_ns());
	return 0;
}

int xdpcls_log_open(struct xdpcls_log **log, struct xdpcls_instance *instance,
		    struct xdpcls_diag *diag)
{
	int status;

	*log = malloc(sizeof(**log));
	if (!*log)
		return diag_no_memory(&diag->inner);
	**log = (struct xdpcls_log){ { *instance, READS_LOG } };
	status = log_renew(*log, &diag->inner);
	if (status)
		xdpcls_log_close(TAKE_PTR(*log));
	else if (!(*log)->policy_logs)
		diag_warn(&diag->inner, NULL,
			  "the policy in force logs nothing" HELP
			  "add 'log' to a rule and load it, or run 'xdpcls capture'");
	return status;
}

void xdpcls_log_close(struct xdpcls_log *log)
{
	if (log)
		subscription_end(&log->subscription);
	free(log);
}

static void sample_show(struct xdpcls_sample *shown, struct log_sample *sample)
{
	struct headers headers = {
		.family = sample->family,
		.has_addresses = sample->family != FAMILY_OTHER,
		.ethertype = sample->ethertype,
		.l4proto = sample->word[KEY_L4PROTO],
		.sport = sample->word[KEY_SPORT],
		.dport = sample->word[KEY_DPORT],
	};

	memcpy(headers.saddr, &sample->word[KEY_SADDR], sizeof(headers.saddr));
	memcpy(headers.daddr, &sample->word[KEY_DADDR], sizeof(headers.daddr));
	sample->label.prefix[LOG_PREFIX_BYTES - 1] = '\0';
	*shown = (struct xdpcls_sample){
		.time_ns = wall_time_ns(sample->time_ns),
		.rule = sample->label.rule,
		.ifindex = sample->ifindex,
		.prefix = sample->label.prefix,
		.frame = sample->frame,
		.length = sample->length,
		.captured = MIN(sample->captured, SAMPLE_FRAME_BYTES),
		.level = symbol_name(log_level_symbols, sample->label.level),
		.group = sample->label.group,
		.interface = "",
	};
	sample_set_headers(shown, &headers);
}

int xdpcls_log_next(struct xdpcls_log *log, const struct xdpcls_sample **sample, int timeout_ms,
		    struct xdpcls_diag *diag)
{
	const uint64_t deadline_ns = deadline_after(timeout_ms);
	int status;

	do {
		TRY(log_renew(log, &diag->inner));
		status = subscription_take(&log->subscription, &diag->inner);
	} while (!status && reader_sleep(deadline_ns));
	if (status > 0) {
		sample_show(&log->shown, &log->subscription.latest.log_sample);
		*sample = &log->shown;
	}
	return status;
}
