#include <time.h>

#include "loader/cli/cli.h"

/* The policy's details, for both the text and the JSON output. */
struct policy_view {
	struct xdpcls_image_info info;
	char hash[33], loaded[32];
};

static struct policy_view policy_view(const struct xdpcls_status *status)
{
	struct policy_view view = { .info.size = sizeof(view.info) };
	time_t loaded_at = status->loaded_at;
	struct tm utc;

	xdpcls_image_describe(status->image, &view.info);
	snprintf(view.hash, sizeof(view.hash), "%016" PRIx64 "%016" PRIx64, view.info.checksum[0],
		 view.info.checksum[1]);
	if (gmtime_r(&loaded_at, &utc))
		strftime(view.loaded, sizeof(view.loaded), "%FT%TZ", &utc);
	return view;
}

static const char *mode_name(const struct xdpcls_attachment *attachment)
{
	return attachment->mode == XDPCLS_MODE_GENERIC ? "generic" : "native";
}

static const char *section_name(const struct xdpcls_attachment *attachment)
{
	return attachment->multi_buffer ? "xdp.frags" : "xdp";
}

static const char *path_name(const struct xdpcls_attachment *attachment)
{
	return attachment->generated ? "generated" : "static";
}

static json_t *policy_json(const struct xdpcls_status *status)
{
	struct policy_view view;

	if (!status->image)
		return json_null();
	view = policy_view(status);
	return json_pack("{sI so sI ss ss}", "rules", (json_int_t)view.info.rules, "engine",
			 json_text(view.info.engine, strlen(view.info.engine)), "table_bytes",
			 (json_int_t)view.info.table_bytes, "hash", view.hash, "loaded_at",
			 view.loaded);
}

static json_t *attachment_json(const struct xdpcls_attachment *attachment)
{
	const char *why = attachment->why_static;

	return json_pack("{so sI ss ss sb sI so ss so}", "name",
			 json_text(attachment->device, strlen(attachment->device)), "ifindex",
			 (json_int_t)attachment->ifindex, "mode", mode_name(attachment), "section",
			 section_name(attachment), "dispatcher", attachment->dispatcher,
			 "program_id", (json_int_t)attachment->program_id, "netns",
			 attachment->netns ? json_integer((json_int_t)attachment->netns) :
					     json_null(),
			 "path", path_name(attachment), "why_static",
			 why ? json_text(why, strlen(why)) : json_null());
}

static json_int_t seconds_to_confirm(const struct xdpcls_status *status)
{
	return (json_int_t)((status->confirm_within_ns + 999999999) / 1000000000);
}

static json_t *instances_json(const struct xdpcls_status *status)
{
	json_t *names = json_array();

	for (size_t i = 0; i < status->n_instances; i++) {
		if (json_array_append_new(names, json_string(status->instances[i]))) {
			json_decref(names);
			return NULL;
		}
	}
	return names;
}

static void print_instances(const struct xdpcls_status *status)
{
	if (!status->n_instances ||
	    (status->n_instances == 1 && !strcmp(status->instances[0], status->name)))
		return;
	for (size_t i = 0; i < status->n_instances; i++)
		printf("%s%s", i ? ", " : "instances  ", status->instances[i]);
	puts("; --name chooses one");
}

static json_t *status_json(const struct xdpcls_status *status)
{
	json_t *interfaces = json_array();

	for (size_t i = 0; i < status->n_attachments; i++) {
		if (json_array_append_new(interfaces, attachment_json(status->attachments[i]))) {
			json_decref(interfaces);
			return NULL;
		}
	}
	return json_pack("{ss sb so sb so sb so so so so}", "name", status->name, "loaded",
			 status->generation != 0, "policy", policy_json(status), "monitor",
			 status->monitors, "confirm_within",
			 status->confirm_within_ns ? json_integer(seconds_to_confirm(status)) :
						     json_null(),
			 "can_roll_back", status->can_roll_back, "interfaces", interfaces,
			 "offload", offload_json(status->offload), "shadow",
			 shadow_json(status->shadow, NULL), "instances", instances_json(status));
}

static void print_status(const struct xdpcls_status *status)
{
	printf("instance   %s\n", status->name);
	if (status->image) {
		const struct policy_view view = policy_view(status);

		printf("policy     %" PRIu64 " rule%s, engine ", view.info.rules,
		       view.info.rules == 1 ? "" : "s");
		print_text(view.info.engine, strlen(view.info.engine));
		printf(", %" PRIu64 " bytes of tables\nhash       %s\nloaded     %s\n",
		       view.info.table_bytes, view.hash, view.loaded);
	} else {
		printf("policy     %s\n",
		       status->generation ? "in force, but its saved copy is lost" : "none");
	}
	if (status->monitors)
		puts("monitor    what the policy would drop is counted and passed");
	if (status->confirm_within_ns)
		printf("pending    undone in %lld s, unless it is confirmed\n",
		       seconds_to_confirm(status));
	else if (status->can_roll_back)
		puts("rollback   the policy before is kept");
	if (status->shadow) {
		fputs("shadow     ", stdout);
		shadow_print(status->shadow);
	}
	if (status->offload)
		offload_print(status->offload);
	if (!status->n_attachments)
		puts("interface  none");
	for (size_t i = 0; i < status->n_attachments; i++) {
		const struct xdpcls_attachment *attachment = status->attachments[i];

		fputs("interface  ", stdout);
		print_text(attachment->device, strlen(attachment->device));
		printf(": %s, section %s, program %u%s", mode_name(attachment),
		       section_name(attachment), attachment->program_id,
		       attachment->dispatcher ? ", under libxdp's dispatcher" : "");
		if (attachment->netns)
			printf(", in network namespace %" PRIu64, attachment->netns);
		printf("\n  path     %s%s", path_name(attachment),
		       attachment->why_static ? ": " : "");
		if (attachment->why_static)
			print_text(attachment->why_static, strlen(attachment->why_static));
		putchar('\n');
	}
}

static enum exit_status run_status(struct invocation *call)
{
	struct xdpcls_additions *additions = NULL;
	struct xdpcls_status *status;
	enum exit_status outcome =
		conclude(call, xdpcls_running_status(call->instance, &status, call->diag));

	if (outcome)
		return outcome;
	if (status->image)
		additions_read(call, NULL, &additions);
	if (call->json) {
		outcome = print_json(additions_attach(status_json(status), additions, false));
	} else {
		print_status(status);
		additions_report(stdout, additions, false);
		if (!call->name)
			print_instances(status);
	}
	xdpcls_additions_free(additions);
	xdpcls_status_free(status);
	return outcome;
}

const struct command command_status = {
	.name = "status",
	.operands = "",
	.summary = "show what runs where",
	.option_groups = OPTIONS_JSON,
	.run = run_status,
};
