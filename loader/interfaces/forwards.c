#include "loader/interfaces/forwards.h"

#include "loader/interfaces/naming.h"
#include "loader/sys/faults.h"
#include "loader/sys/quirks.h"

/* An interface keeps its mode for as long as it is attached. */
#define TO_GENERIC "detach each native interface, and load with its --dev and --mode generic"
#define OR_GENERIC "; or " TO_GENERIC

static const struct link *device_of(const struct image_forward *forward, const struct links *links)
{
	const struct link *link;

	return links_find(links, forward->name, &link, &(struct diag){ 0 }) ? NULL : link;
}

static struct place place_of(const struct image *image, const struct image_forward *forward)
{
	const struct image_rule *rule = &image->rules.at[forward->rule - 1];

	return (struct place){ image->strings.at + rule->file, rule->line };
}

void forwards_bind(struct root *root, const struct image *image, const struct links *links)
{
	for (size_t i = 0; i < image->forwards.count; i++) {
		const struct link *link = device_of(&image->forwards.at[i], links);

		root->statements.forward_ifindex[i] = link ? link->ifindex : 0;
	}
}

static bool has_native_program(const struct links *links, const struct link *link)
{
	const struct link *master = links_master(links, link);

	return link->filter == FILTER_NATIVE || (link->has_xdp && !link->xdp_is_generic) ||
	       (master && link_has_port(master, link) && has_native_program(links, master));
}

/* Returns the condition that @port has yet to meet, or SENDS_ALWAYS. */
static enum sending sending_of(const struct links *links, const struct link *port)
{
	const struct driver driver = driver_of(port);
	const enum sending sending = quirks_sending(port, &driver);
	const struct link *peer = links_at(links, port->iflink);

	if (sending == SENDS_WITH_PROGRAM || sending == SENDS_PERHAPS)
		return has_native_program(links, port) ? SENDS_ALWAYS : sending;
	if (sending != SENDS_WITH_PEER)
		return sending;
	if (!peer)
		return driver.lists_xdp_features ? SENDS_WITH_PEER : SENDS_PERHAPS;
	return has_native_program(links, peer) || driver_of(peer).is_on[OFFLOAD_GRO] ?
		       SENDS_ALWAYS :
		       SENDS_WITH_PEER;
}

bool port_sends_natively(const struct links *links, const struct link *port)
{
	return sending_of(links, port) == SENDS_ALWAYS;
}

/* Checks that @port sends native XDP frames. Returns 1, with the reason in @diag, if that is
 * unknown. */
static int check_port(const struct links *links, const struct link *device, const struct link *port,
		      struct place place, struct diag *diag)
{
	const enum sending sending = sending_of(links, port);

	if (sending == SENDS_ALWAYS)
		return 0;
	if (sending == SENDS_NEVER)
		return diag_fail_at(diag, place,
				    "%s cannot send the frames of a native XDP program" HELP
				    "only generic mode can forward to it: " TO_GENERIC,
				    port->name);
	if (port->kind == LINK_VETH)
		diag_record(
			diag, BLAME_INPUT, &place,
			"%s loses the frames of a native XDP program unless its peer has such a program or GRO" HELP
			"run 'ethtool -K PEER gro on' for its peer" OR_GENERIC,
			port->name);
	else
		diag_record(
			diag, BLAME_INPUT, &place,
			"%s %s the frames of a native XDP program unless it runs one itself" HELP
			"attach to %s as well, with --mode native" OR_GENERIC,
			port->name, sending == SENDS_PERHAPS ? "may lose" : "loses", device->name);
	return sending == SENDS_PERHAPS ? 1 : -EINVAL;
}

static int check_natively(const struct image *image, const struct links *links, struct diag *diag)
{
	int doubt = 0;

	vec_for_each(forward, &image->forwards) {
		const struct link *device = device_of(forward, links);

		if (!device)
			continue;
		for_each_port(port, links, device) {
			const int status =
				check_port(links, device, port, place_of(image, forward), diag);

			TRY(status);
			doubt |= status;
		}
	}
	return doubt;
}

bool forwards_work_natively(const struct image *image, const struct links *links, struct diag *why)
{
	return !check_natively(image, links, why);
}

static int check_device(const struct image *image, const struct image_forward *forward,
			const struct links *links, struct diag *diag)
{
	const struct link *link = device_of(forward, links);

	if (!link)
		return diag_fail_at(
			diag, place_of(image, forward),
			"there is no interface '%s' to forward to" HELP
			"create it before loading; 'ip link' lists those of this namespace",
			forward->name);
	if (!link->is_ethernet || link->kind == LINK_LOOPBACK || link->kind == LINK_BRIDGE ||
	    link->kind == LINK_VLAN)
		return diag_fail_at(diag, place_of(image, forward),
				    "XDP cannot send frames out of '%s'" HELP
				    "forward to an Ethernet port, a bond or a veth",
				    forward->name);
	return 0;
}

/* A link whose frames the policy judges in this @mode, or NULL. */
static const struct link *judged_link(const struct image *image, const struct links *links,
				      enum link_filter mode)
{
	vec_for_each(link, &links->all)
		if (link_filter_of(links, link) == mode &&
		    !(naming_of(image, links, link).entry & IIF_UNCOVERED))
			return link;
	return NULL;
}

void forwards_warn_elsewhere(const struct root *root, const struct image *image,
			     const struct links *links, struct diag *diag)
{
	for (size_t i = 0; i < image->forwards.count; i++) {
		const struct image_forward *forward = &image->forwards.at[i];
		const struct link *device = device_of(forward, links), *judged;
		const struct place place = place_of(image, forward);

		if (device && device->ifindex == root->statements.forward_ifindex[i])
			continue;
		judged = judged_link(image, links, FILTER_NATIVE) ?:
				 judged_link(image, links, FILTER_GENERIC);
		if (judged)
			diag_warn(
				diag, &place,
				"%s is filtered in another network namespace, from which no frame can be forwarded to this %s" HELP
				"give each namespace its own instance with --name",
				judged->name, forward->name);
		return;
	}
}

int forwards_check(const struct image *image, const struct links *links, bool may_be_gone,
		   struct diag *diag)
{
	struct diag doubt = { 0 };
	int status;

	vec_for_each(forward, &image->forwards) {
		if (!may_be_gone || device_of(forward, links))
			TRY(check_device(image, forward, links, diag));
		else if (check_device(image, forward, links, &doubt))
			diag_warn(diag, NULL, "%s", fault_text(&doubt));
	}
	if (!image->forwards.count || !judged_link(image, links, FILTER_NATIVE))
		return 0;
	status = check_natively(image, links, &doubt);
	if (status > 0)
		diag_warn(diag, NULL, "%s", fault_text(&doubt));
	return status < 0 ? check_natively(image, links, diag) : 0;
}
