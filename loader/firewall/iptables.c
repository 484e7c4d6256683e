#include "loader/firewall/iptables.h"

#include "loader/firewall/nft_survey.h"
#include "loader/sys/system.h"

const char *iptables_program(const struct listing *table)
{
	if (table->in_nftables)
		return table->family == NFPROTO_IPV4 ? "iptables-nft-save" : "ip6tables-nft-save";
	return table->family == NFPROTO_IPV4 ? "iptables-legacy-save" : "ip6tables-legacy-save";
}

/* libnftables lists a table truly if it has no match or target of iptables. */
static int fall_back(struct listing *table, int status)
{
	if (!status || !table->in_nftables || table->survey.n_xt)
		return status;
	table->kind = LISTING_TABLE;
	return 0;
}

/* The table is known to exist. Asking the legacy back end for another would make it. */
int iptables_start(struct listing *table, struct diag *diag)
{
	const char *const argv[] = { iptables_program(table), "-t", table->table, NULL };

	return fall_back(table, child_start_program(&table->child, argv, "iptables", diag));
}

/* iptables-nft-save succeeds even if it leaves out a table or a chain. */
static bool is_whole(const struct listing *table)
{
	const struct table_survey *survey = &table->survey;
	const char *text = table->text.at;
	uint32_t n_rules = 0;

	for (unsigned int hook = 0; hook < NF_INET_NUMHOOKS; hook++) {
		const struct path line =
			path_of("\n:%s %s ", iptables_chain_names[hook],
				survey->dropping_hooks & 1 << hook ? "DROP" : "ACCEPT");

		if (survey->hooks & 1 << hook && !strstr(text, line.text))
			return false;
	}
	for (const char *at = text; (at = strchr(at, '\n')); at++)
		n_rules += !strncmp(at, "\n-A ", 4);
	return n_rules == survey->n_rules;
}

int iptables_finish(struct listing *table, struct diag *diag)
{
	const int status = child_finish(&table->child, &table->text, diag);

	if (status)
		return fall_back(table, status);
	if (table->in_nftables && !is_whole(table)) {
		table->kind = LISTING_TABLE;
		return 0;
	}
	if (strstr(table->text.at, "[unsupported revision]") ||
	    !strstr(table->text.at, "\nCOMMIT\n"))
		return diag_system(diag, -EPROTO,
				   "'%s -t %s' cannot print the whole table" HELP
				   "install an iptables as new as the one that made the rules",
				   iptables_program(table), table->table);
	listing_accept(table);
	return 0;
}
