#include "loader/commit/ssh_lockout.h"

#include <netinet/tcp.h>

#include "compiler/lockout/lockout.h"
#include "loader/instance/generation.h"
#include "loader/interfaces/naming.h"
#include "loader/sys/ssh_connection.h"

/* The fields of a segment that the connection's endpoints do not tell. */
#define UNKNOWN_FIELDS "@ll,0,96 0 tcp window 0 tcp checksum 0"

/* Replies leave by @way, so requests are taken to come by it. Its frames may be seen on a
 * member of it, or for a VLAN device or macvlan on any port. */
static bool may_carry(const struct links *links, const struct link *link, const struct link *way)
{
	if (!way || links_parent(links, way))
		return true;
	while (link && link != way)
		link = links_master(links, link);
	return link;
}

static uint16_t entry_of(const struct root *header, const struct image *image,
			 const struct link *link)
{
	return link->ifindex < IIF_DIRECT && !link->is_bare_ip ?
		       header->iif[link->ifindex] :
		       image_interface_entry(image, link->name);
}

/* Returns whether it warned. */
static bool warn_of_loss(const struct ssh_connection *line, const struct image *image,
			 struct host_machine *machine, uint16_t entry, struct diag *diag)
{
	static const uint8_t flags[] = { TH_ACK, TH_ACK | TH_PUSH, TH_SYN };
	/* A synproxy refuses these packets for their made-up checksums, and not for their sender.
	 */
	const struct counter *refused = &host_machine_totals(machine)->reason[REASON_SYN_REFUSED];

	for (size_t i = 0; i < ARRAY_SIZE(flags); i++) {
		const uint64_t n_refused = refused->packets;
		struct diag ignored = { 0 };
		struct place place = { 0 };
		struct outcome outcome;
		uint32_t number;

		host_machine_set_conntrack(machine, flags[i] == TH_SYN ? CONNTRACK_MISS :
									 CONNTRACK_ANSWERED);
		if (lockout_try(
			    machine, entry, &outcome, &ignored,
			    "tcp %s > %s tcp sport %u tcp dport %u tcp flags %u " UNKNOWN_FIELDS,
			    line->client.plain_host, line->server.plain_host,
			    ntohs(line->client.port), ntohs(line->server.port), flags[i]) ||
		    outcome.verdict == VERDICT_ACCEPT || outcome.verdict == VERDICT_ANSWER ||
		    refused->packets != n_refused)
			continue;
		number = image_rule_of_counter(image, outcome.counter);
		if (number)
			place = (struct place){ image->strings.at +
							image->rules.at[number - 1].file,
						image->rules.at[number - 1].line };
		diag_warn(
			diag, number ? &place : NULL,
			"%s would drop %s from %s to port %s" HELP
			"accept it in an earlier rule; a load with --confirm-within SECONDS undoes itself",
			number ? "this rule" : "the policy",
			flags[i] == TH_SYN ? "new SSH connections" : "this SSH connection",
			line->client.host, line->server.service);
		return true;
	}
	return false;
}

void ssh_lockout_check(const char *connection, const struct image *image, const struct root *header,
		       const struct session *session, const struct targets *targets,
		       struct diag *diag)
{
	AUTO_LINKS struct links unmarked = { 0 };
	AUTO_LINKS struct links links = { 0 };
	struct host_machine *machine = NULL;
	struct diag ignored = { 0 };
	const struct link *way;
	struct ssh_connection line;

	if (!ssh_connection_parse(&line, connection) || links_read(&unmarked, &ignored) ||
	    targets_mark(&links, &unmarked, targets, session, &ignored))
		return;
	way = links_at(&links, route_ifindex(line.client.address, line.client.address_size));
	vec_for_each(link, &links.all) {
		if (!may_carry(&links, link, way) || !link_filter_of(&links, link))
			continue;
		if (!machine && host_machine_new(&machine, image, &ignored))
			break;
		/* The copy of a firewall drops nothing that the firewall lets in. */
		host_machine_end_lease(machine);
		if (warn_of_loss(&line, image, machine, entry_of(header, image, link), diag))
			break;
	}
	host_machine_free(machine);
}

int ssh_lockout_check_unbound(const char *connection, const struct image *image,
			      const struct session *session, const struct targets *targets,
			      struct diag *diag)
{
	AUTO_FREE struct root *header = root_new(image, 0, 0);
	struct diag aside = { 0 };

	if (!header)
		return diag_no_memory(diag);
	if (!binding_make(header, image, session, targets, CHECK_NEVER, &aside))
		ssh_lockout_check(connection, image, header, session, targets, diag);
	return 0;
}
