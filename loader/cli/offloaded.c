/* Shows the copy of a firewall, for "offload" and "status". */
#include "loader/cli/cli.h"

static const char *plural(uint64_t count)
{
	return count == 1 ? "" : "s";
}

static void print_string(const char *text)
{
	print_text(text, strlen(text));
}

void offload_print_share(const struct xdpcls_offload_status *status)
{
	const uint64_t rules = status->drops + status->rejects;

	if (!status->described) {
		fputs(status->in_force ? "an earlier copy of the firewall" :
					 "no current copy of the firewall",
		      stdout);
		return;
	}
	if (!*status->sources) {
		fputs("there is no firewall, so nothing to drop", stdout);
		return;
	}
	printf("%" PRIu64 " rule%s of ", status->rules, plural(status->rules));
	print_string(status->sources);
	if (!rules && !status->policies) {
		fputs("; XDP drops nothing for them", stdout);
		return;
	}
	fputs("; XDP drops by ", stdout);
	if (rules)
		printf("%" PRIu64 " of them%s", rules, status->policies ? " and " : "");
	if (status->policies)
		printf("%" PRIu64 " chain polic%s", status->policies,
		       status->policies == 1 ? "y" : "ies");
}

static void print_details(const struct xdpcls_offload_status *status)
{
	if (status->conntrack)
		puts("  state    looked up in the kernel's connection tracking");
	if (status->rejects)
		printf("  reject   the firewall answers %u packet%s a second, and XDP drops the rest\n",
		       status->reject_rate, plural(status->reject_rate));
	if (status->synproxies)
		printf("  synproxy XDP answers the SYNs of %" PRIu64 " rule%s\n",
		       status->synproxies, plural(status->synproxies));
	for (size_t i = 0; i < status->n_losses; i++) {
		const struct xdpcls_offload_loss *loss = &status->losses[i];

		printf("  left     %" PRIu64 " rule%s, from line %" PRIu64 " of '", loss->rules,
		       plural(loss->rules), loss->line);
		print_string(loss->source);
		fputs("': ", stdout);
		print_string(loss->cause);
		putchar('\n');
	}
	if (status->n_causes > status->n_losses)
		printf("  left     for %zu more reason%s, which 'offload --verbose' lists\n",
		       status->n_causes - status->n_losses,
		       plural(status->n_causes - status->n_losses));
}

static void print_lease(const struct xdpcls_offload_status *status)
{
	fputs("  lease    ", stdout);
	if (!status->leased)
		fputs("none: the copy stays as it is when the firewall changes", stdout);
	else if (status->lease_ns)
		printf("%.1f s left", (double)status->lease_ns / 1e9);
	else
		fputs("ended, so the copy passes everything", stdout);
	puts(status->following ? "; a follower is running" :
	     status->leased    ? "; no follower is running" :
				 "");
}

void offload_print(const struct xdpcls_offload_status *status)
{
	fputs("offload    ", stdout);
	offload_print_share(status);
	putchar('\n');
	if (status->own_rules)
		printf("  first    %" PRIu64 " rule%s of your own\n", status->own_rules,
		       plural(status->own_rules));
	if (status->described)
		print_details(status);
	print_lease(status);
	if (!status->problem)
		return;
	fputs("  problem  ", stdout);
	print_text(status->problem, strcspn(status->problem, "\n"));
	putchar('\n');
}

static json_t *string_json(const char *text)
{
	return text ? json_text(text, strlen(text)) : json_null();
}

static json_t *firewall_json(const struct xdpcls_offload_status *status)
{
	json_t *losses;

	if (!status->described)
		return json_null();
	losses = json_array();
	for (size_t i = 0; i < status->n_losses; i++) {
		const struct xdpcls_offload_loss *loss = &status->losses[i];

		if (json_array_append_new(losses, json_pack("{so so sI sI}", "cause",
							    string_json(loss->cause), "source",
							    string_json(loss->source), "line",
							    (json_int_t)loss->line, "rules",
							    (json_int_t)loss->rules))) {
			json_decref(losses);
			return NULL;
		}
	}
	return json_pack("{so sI sI sI sI sI sI sb sI so}", "sources", string_json(status->sources),
			 "rules", (json_int_t)status->rules, "drops", (json_int_t)status->drops,
			 "rejects", (json_int_t)status->rejects, "synproxies",
			 (json_int_t)status->synproxies, "policies", (json_int_t)status->policies,
			 "reject_rate", (json_int_t)status->reject_rate, "conntrack",
			 status->conntrack, "causes", (json_int_t)status->n_causes, "left", losses);
}

json_t *offload_json(const struct xdpcls_offload_status *status)
{
	if (!status)
		return json_null();
	return json_pack(
		"{sb sb so so sI sI so}", "following", status->following, "in_force",
		status->in_force, "lease_ms",
		status->leased ? json_integer((json_int_t)((status->lease_ns + 999999) / 1000000)) :
				 json_null(),
		"problem", string_json(status->problem), "reloads", (json_int_t)status->reloads,
		"own_rules", (json_int_t)status->own_rules, "firewall", firewall_json(status));
}
