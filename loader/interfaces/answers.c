#include "loader/interfaces/answers.h"

#include "compiler/image/needs.h"
#include "loader/interfaces/forwards.h"
#include "loader/interfaces/tags.h"
#include "loader/sys/faults.h"

bool answers_leave_natively(const struct links *links, const struct link *link, struct diag *why)
{
	for_each_port(port, links, link) {
		if (port->kind != LINK_VETH || port_sends_natively(links, port))
			continue;
		diag_record(
			why, BLAME_INPUT, NULL,
			"in native mode %s loses the answers of synproxy, and so every client, unless its peer has GRO or an XDP program" HELP
			"run 'ethtool -K PEER gro on' for its peer, or attach with --mode generic",
			port->name);
		return false;
	}
	return true;
}

static bool carries_vlans(const struct links *links, const struct link *link)
{
	vec_for_each(child, &links->all)
		if (child->kind == LINK_VLAN && links_parent(links, child) == link)
			return true;
	return false;
}

void answers_warn(const struct links *links, struct diag *diag)
{
	vec_for_each(link, &links->all) {
		struct diag why = { 0 };

		if (link->filter != FILTER_NATIVE)
			continue;
		if (!answers_leave_natively(links, link, &why))
			diag_warn(diag, NULL, "%s", fault_text(&why));
		if (carries_vlans(links, link) && tags_check(links, link, IMAGE_READS_8021Q, &why))
			diag_warn(diag, NULL, "synproxy would answer outside a client's VLAN: %s",
				  fault_text(&why));
	}
}
