#include "loader/interfaces/naming.h"

#include "compiler/image/needs.h"

/* The kernel's limit on stacked devices. */
#define DEPTH_MAX 8

enum link_filter link_filter_of(const struct links *links, const struct link *link)
{
	const struct link *master = links_master(links, link);

	if (link->filter || !master || !link_has_port(master, link))
		return link->filter;
	return link_filter_of(links, master) == FILTER_NATIVE ? FILTER_NATIVE : FILTER_NONE;
}

static const struct link *filtered_below(const struct links *links, const struct link *link,
					 int depth)
{
	const struct link *found = NULL, *parent = links_parent(links, link);

	if (link_filter_of(links, link))
		return link;
	if (depth == DEPTH_MAX)
		return NULL;
	if (parent)
		return filtered_below(links, parent, depth + 1);
	for_each_member(member, links, link)
		found = found ?: filtered_below(links, member, depth + 1);
	return found;
}

const struct link *link_filtered_below(const struct links *links, const struct link *link)
{
	return filtered_below(links, link, 0);
}

bool link_is_filtered_above(const struct links *links, const struct link *link)
{
	while ((link = links_master(links, link)))
		if (link->filter)
			return true;
	return false;
}

/* After ingress, nftables sees only the master's name. The exception is prerouting under a VRF,
 * which runs once with the member's name and again with the VRF's. */
static bool hides_members(const struct image *image, const struct link *master)
{
	const uint32_t hooks = image->summary->flags & IMAGE_NAMES;

	return hooks && !(hooks & IMAGE_NAMES_AT_INGRESS) &&
	       !(hooks & IMAGE_NAMES_AT_PREROUTING && master->kind == LINK_VRF);
}

static struct naming naming_upwards(const struct image *image, const struct links *links,
				    const struct link *link)
{
	struct naming naming = { image_interface_entry(image, link->name), link };

	while ((link = links_master(links, link))) {
		const uint16_t entry = image_interface_entry(image, link->name);

		if (!hides_members(image, link)) {
			if (!entry_class(entry) || entry == naming.entry)
				continue;
			if (entry_class(naming.entry))
				return (struct naming){ naming.entry, naming.named, link, true };
		}
		naming = (struct naming){ entry, link };
	}
	return naming;
}

/* Skips members that are filtered themselves, since their frames have already been judged. */
static struct naming naming_downwards(const struct image *image, const struct links *links,
				      const struct link *link)
{
	struct naming common = naming_upwards(image, links, link);
	const struct link *first = link->kind == LINK_CARD ? link : NULL;

	for_each_member(member, links, link) {
		struct naming naming;

		if (member->filter)
			continue;
		naming = naming_downwards(image, links, member);
		if (naming.rival)
			return naming;
		if (first && naming.entry != common.entry)
			return (struct naming){ common.entry, first, member };
		common = naming;
		first = first ?: member;
	}
	return common;
}

struct naming naming_of(const struct image *image, const struct links *links,
			const struct link *link)
{
	return link->filter == FILTER_GENERIC ? naming_downwards(image, links, link) :
						naming_upwards(image, links, link);
}
