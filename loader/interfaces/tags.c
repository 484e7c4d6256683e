#include "loader/interfaces/tags.h"

#include "compiler/image/needs.h"
#include "loader/sys/driver.h"

static int check_offload(const struct link *link, const struct driver *driver, enum offload offload,
			 struct diag *diag)
{
	if (!driver->is_on[offload])
		return 0;
	if (driver->is_fixed[offload])
		return diag_fail(
			diag, -EINVAL,
			"%s always takes VLAN tags out of its frames, so XDP takes them for untagged" HELP
			"attach to its VLAN devices, or leave these rules to nftables",
			link->name);
	return diag_fail(
		diag, -EINVAL,
		"%s takes VLAN tags out of its frames, so XDP takes them for untagged" HELP
		"run 'ethtool -K %s %s off'%s",
		link->name, link->name, offload_name(offload),
		link->kind != LINK_VETH	   ? "" :
		offload == OFFLOAD_RX_VLAN ? ", and turn txvlan off on its peer" :
					     ", and turn tx-vlan-stag-hw-insert off on its peer");
}

/* The kernel takes the tag out before it hands a frame to an upper device. */
static bool is_upper(const struct links *links, const struct link *link)
{
	for_each_member(member, links, link)
		return true;
	return links_parent(links, link) && link->kind != LINK_VLAN;
}

int tags_check(const struct links *links, const struct link *link, uint32_t needs,
	       struct diag *diag)
{
	struct driver driver;

	if (link->filter == FILTER_GENERIC && is_upper(links, link))
		return diag_fail(
			diag, -EINVAL,
			"a generic program on %s gets its frames without their VLAN tags" HELP
			"attach to the interfaces below it, and not to %s",
			link->name, link->name);
	if (link->kind == LINK_BOND) {
		for_each_member(member, links, link)
			TRY(tags_check(links, member, needs, diag));
		return 0;
	}
	driver = driver_of(link);
	if (needs & IMAGE_READS_8021Q)
		TRY(check_offload(link, &driver, OFFLOAD_RX_VLAN, diag));
	return needs & IMAGE_READS_8021AD ? check_offload(link, &driver, OFFLOAD_RX_STAG, diag) : 0;
}

void tags_warn(const struct links *links, const struct link *link, uint32_t needs,
	       struct diag *diag)
{
	struct diag fault = { 0 };

	if (tags_check(links, link, needs, &fault))
		diag_warn(diag, NULL, "%s", fault.text);
}
