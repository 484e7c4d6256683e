#include "loader/interfaces/coverage.h"

#include "compiler/base/text.h"
#include "compiler/image/needs.h"
#include "loader/interfaces/naming.h"
#include "loader/interfaces/tags.h"

#define NAMES_SHOWN 4

static int check_masters(const struct image *image, const struct links *links,
			 const struct link *link, struct diag *diag)
{
	const struct naming naming = naming_of(image, links, link);

	if (!naming.rival)
		return 0;
	if (naming.rival_is_master)
		return diag_fail(
			diag, -EINVAL,
			"the policy names both %s and its member %s, which XDP sees as one" HELP
			"name only %s, or only its members",
			naming.rival->name, naming.named->name, naming.rival->name);
	return diag_fail(
		diag, -EINVAL,
		"the policy treats %s and %s differently, but a generic program on %s cannot tell their frames apart" HELP
		"attach to its members, and not to %s",
		naming.named->name, naming.rival->name, link->name, link->name);
}

static bool is_exact_name(const struct image *image, uint16_t entry)
{
	return !image->interfaces.at[entry_class(entry)].is_prefix;
}

/* Returns the filtered link on which @child's frames get the wrong interface class, or NULL. */
static const struct link *mistaken_for(const struct image *image, const struct links *links,
				       const struct link *child)
{
	const struct link *parent = links_parent(links, child);
	const struct link *port = parent ? link_filtered_below(links, parent) : NULL;

	return port && naming_of(image, links, port).entry != naming_of(image, links, child).entry ?
		       port :
		       NULL;
}

/* Whether @child's frames are accepted for their tag, before any name is tested. */
static bool passes_by_tag(const struct image *image, const struct link *child)
{
	return child->kind == LINK_VLAN && image->summary->flags & IMAGE_PASSES_TAGGED;
}

static int check_child(const struct image *image, const struct links *links,
		       const struct link *child, struct diag *diag)
{
	const uint32_t hooks = image->summary->flags & IMAGE_NAMES;
	const struct link *port = mistaken_for(image, links, child);
	uint16_t entry;

	if (!port)
		return 0;
	entry = naming_of(image, links, child).entry;
	if (!entry_class(entry)) {
		if (child->kind != LINK_MACVLAN || !hooks || hooks & IMAGE_NAMES_AT_INGRESS)
			return 0;
		return diag_fail(
			diag, -EINVAL,
			"the policy names %s, where XDP also sees the frames of %s and cannot tell them apart" HELP
			"match addresses in place of interface names",
			naming_of(image, links, port).named->name, child->name);
	}
	/* Each device has an ingress hook of its own, and the parent's sees the child's frames. */
	if (hooks == IMAGE_NAMES_AT_INGRESS &&
	    (child->filter || (entry & IIF_UNCOVERED && !is_exact_name(image, entry))))
		return 0;
	if (passes_by_tag(image, child))
		return tags_check(links, port, IMAGE_READS_8021Q, diag);
	if (child->kind == LINK_VLAN)
		return diag_fail(
			diag, -EINVAL,
			"the policy names the VLAN device %s%s, whose frames XDP sees on %s, still tagged" HELP
			"name the parent device and match 'vlan id', or attach to %s and not to %s",
			child->name,
			naming_of(image, links, child).named == child ? "" : " by its master",
			port->name, child->name, port->name);
	return diag_fail(
		diag, -EINVAL,
		"the policy names %s, whose frames XDP sees on %s and cannot tell from the others there" HELP
		"match addresses in place of interface names, or attach to %s and not to %s",
		naming_of(image, links, child).named->name, port->name, child->name, port->name);
}

int coverage_check(const struct image *image, const struct links *links, struct diag *diag)
{
	vec_for_each(link, &links->all) {
		if (link_filter_of(links, link))
			TRY(check_masters(image, links, link, diag));
		TRY(check_child(image, links, link, diag));
	}
	return 0;
}

/* Warns of the lesser problems that check_child() allows. */
static void warn_of_child(const struct image *image, const struct links *links,
			  const struct link *child, struct diag *diag)
{
	const struct link *port = mistaken_for(image, links, child);

	if (!port || !(image->summary->flags & IMAGE_NAMES_PAST_INGRESS))
		return;
	if (passes_by_tag(image, child))
		tags_warn(links, port, IMAGE_READS_8021Q, diag);
	else
		diag_warn(diag, NULL,
			  "XDP sees the frames of %s on %s, so the rules for %s judge them too" HELP
			  "match addresses or 'vlan id' to tell them apart",
			  child->name, port->name, naming_of(image, links, port).named->name);
}

static void warn_of_member_name(const struct image *image, const struct links *links,
				const struct link *link, struct diag *diag)
{
	const uint16_t own = image_interface_entry(image, link->name);
	const struct naming naming = naming_of(image, links, link);
	const struct link *master = links_master(links, link);

	if (!master || !link_filtered_below(links, master))
		return;
	if (own != naming.entry && is_exact_name(image, own) && naming.named != link)
		diag_warn(
			diag, NULL,
			"past the ingress hook the frames of %s come from %s, so as in nftables its name matches none" HELP
			"name %s",
			link->name, naming.named->name, naming.named->name);
	else if (master->kind == LINK_VRF && image->summary->flags & IMAGE_NAMES_AT_PREROUTING &&
		 own != image_interface_entry(image, master->name))
		diag_warn(
			diag, NULL,
			"nftables runs prerouting for both %s and its VRF %s, and XDP judges a frame once, as from %s" HELP
			"test the name in an input chain alone, which sees only %s",
			link->name, master->name, naming.named->name, master->name);
}

static bool is_covered(const struct image *image, const struct links *links,
		       const struct link *link)
{
	return !(naming_of(image, links, link).entry & IIF_UNCOVERED);
}

/* Bonds, teams and cards with a virtual function may receive a packet on any member. */
static void warn_of_bypass(const struct image *image, const struct links *links,
			   const struct link *master, struct diag *diag)
{
	const struct link *filtered = NULL, *open = master->kind == LINK_CARD ? master : NULL;

	if (master->filter ||
	    (master->kind != LINK_BOND && master->kind != LINK_TEAM && master->kind != LINK_CARD))
		return;
	for_each_member(member, links, master) {
		if (member->filter)
			filtered = member;
		else if (is_covered(image, links, member))
			open = member;
	}
	if (filtered && open && is_covered(image, links, open))
		diag_warn(
			diag, NULL,
			"%s receives on %s as well as on %s, and those frames are not filtered" HELP
			"attach to %s too",
			master->name, open->name, filtered->name, open->name);
}

/* The bridge that @port's frames reach and that has other ports, or NULL. */
static const struct link *bridge_onwards(const struct links *links, const struct link *port)
{
	const struct link *bridge;

	while ((bridge = links_master(links, port)) && bridge->kind != LINK_BRIDGE)
		port = bridge;
	if (bridge)
		for_each_member(other, links, bridge)
			if (other != port)
				return bridge;
	return NULL;
}

static void warn_of_bridging(const struct image *image, const struct links *links,
			     const struct link *port, struct diag *diag)
{
	const struct link *bridge = bridge_onwards(links, port);

	if (!bridge)
		return;
	if (image->summary->flags & IMAGE_ASSUMES_LOCAL)
		diag_warn(
			diag, NULL,
			"on %s an input chain also judges the frames that %s passes to its other ports" HELP
			"confine it to this host's addresses with --local PREFIX",
			port->name, bridge->name);
	else if (image->summary->flags & IMAGE_NAMES_AT_INGRESS &&
		 naming_of(image, links, port).named == bridge &&
		 entry_class(image_interface_entry(image, bridge->name)))
		diag_warn(
			diag, NULL,
			"on %s the rules for %s also judge the frames that it passes to its other ports" HELP
			"to judge only this host's, attach to %s and not to its ports",
			port->name, bridge->name, bridge->name);
}

static void warn_of_guest(const struct image *image, const struct links *links,
			  const struct link *macvtap, struct diag *diag)
{
	const struct link *port = link_filtered_below(links, macvtap);

	if (port && port != macvtap && image->summary->flags & IMAGE_ASSUMES_LOCAL)
		diag_warn(diag, NULL,
			  "on %s an input chain also judges the frames for the guest behind %s" HELP
			  "confine it to this host's addresses with --local PREFIX",
			  port->name, macvtap->name);
}

void coverage_warn(const struct image *image, const struct links *links, struct diag *diag)
{
	vec_for_each(link, &links->all) {
		warn_of_child(image, links, link, diag);
		warn_of_member_name(image, links, link, diag);
		warn_of_bypass(image, links, link, diag);
		if (link->kind == LINK_MACVTAP)
			warn_of_guest(image, links, link, diag);
		/* A bond's frames arrive on its members, which are checked separately. */
		if (!link_filter_of(links, link) ||
		    (link->kind == LINK_BOND && link_filter_of(links, link) == FILTER_NATIVE) ||
		    !is_covered(image, links, link))
			continue;
		warn_of_bridging(image, links, link, diag);
		if (image->summary->flags & IMAGE_READS_TAGS)
			tags_warn(links, link, image->summary->flags, diag);
	}
}

void coverage_note_names(bool *is_seen, const struct image *image, const struct links *links)
{
	vec_for_each(link, &links->all) {
		/* Nobody expects a filter on the loopback, which most firewalls name. */
		if (!entry_class(image_interface_entry(image, link->name)) ||
		    (link->kind != LINK_LOOPBACK && !link_is_filtered_above(links, link) &&
		     !link_filtered_below(links, link)))
			continue;
		for (size_t i = 1; i < image->interfaces.count; i++) {
			const struct image_interface *class = &image->interfaces.at[i];

			is_seen[i] |=
				!strncmp(class->name, link->name,
					 class->is_prefix ? strlen(class->name) : IF_NAMESIZE);
		}
	}
}

void coverage_warn_of_names(const bool *is_seen, const struct image *image, struct diag *diag)
{
	AUTO_TEXT struct text names = { 0 };
	size_t count = 0;

	for (size_t i = 1; i < image->interfaces.count; i++) {
		const struct image_interface *class = &image->interfaces.at[i];

		if (!is_seen[i] && count++ < NAMES_SHOWN)
			text_printf(&names, "%s%s%s", count > 1 ? ", " : "", class->name,
				    class->is_prefix ? "*" : "");
	}
	if (count > NAMES_SHOWN)
		text_printf(&names, " and %zu more", count - NAMES_SHOWN);
	if (count && !names.failed)
		diag_warn(
			diag, NULL,
			"the policy names %s, but no filtered interface is called so, and no rule sees such frames" HELP
			"run 'xdpcls attach' once the interface exists; one that is not Ethernet, tun or WireGuard needs nftables",
			names.at);
}
