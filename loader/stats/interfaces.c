#include "loader/stats/interfaces.h"

#include "loader/attach/attach.h"
#include "loader/attach/netns.h"

struct naming {
	struct xdpcls_stats *stats;
	const struct session *session;
};

static struct interface_stats *interface_find(const struct xdpcls_stats *stats, uint32_t ifindex)
{
	vec_for_each(interface, &stats->interfaces)
		if (interface->ifindex == ifindex)
			return interface;
	return NULL;
}

/* Returns NULL if memory runs out. */
static struct interface_stats *interface_get(struct xdpcls_stats *stats, uint32_t ifindex)
{
	if (!interface_find(stats, ifindex) &&
	    vec_push(&stats->arena, &stats->interfaces, (struct interface_stats){ ifindex }))
		return NULL;
	return interface_find(stats, ifindex);
}

/* @is_overflow tells the table's last entry from a free one. Neither has an ifindex. */
static int entry_add(struct xdpcls_stats *stats, const struct interface_totals *entry,
		     bool is_overflow)
{
	for (size_t i = 0; i < VERDICTS && (entry->ifindex || is_overflow); i++) {
		struct interface_stats *interface;

		if (!entry->verdict[i].packets)
			continue;
		interface = interface_get(stats, entry->ifindex);
		if (!interface)
			return -ENOMEM;
		counter_add(&interface->verdict[i], entry->verdict[i]);
	}
	return 0;
}

int stats_read_interfaces(struct xdpcls_stats *stats, const struct maps *maps, struct diag *diag)
{
	AUTO_ARENA struct arena scratch = { 0 };
	AUTO_FREE struct cpu_totals *totals = NULL;
	const int cpus = totals_read(maps, &totals, diag);
	struct interface_table *tables;
	const uint32_t only = 0;
	int status = 0;

	TRY(cpus);
	tables = arena_new(&scratch, struct interface_table, cpus);
	if (!tables)
		return diag_no_memory(diag);
	/* The first release has no table. */
	if (maps->fd[MAP_INTERFACES] >= 0)
		status = bpf_map_lookup_elem(maps->fd[MAP_INTERFACES], &only, tables);
	for (int cpu = 0; !status && cpu < cpus; cpu++) {
		status = entry_add(stats, &totals[cpu].first_interface, false);
		for (size_t i = 0; !status && i <= INTERFACE_ENTRIES; i++)
			status = entry_add(stats, &tables[cpu].entry[i], i == INTERFACE_ENTRIES);
	}
	return status ? system_fail(diag, status, "read the totals by interface") : 0;
}

/* The data path knows only the ifindex, which interfaces in two namespaces may share. */
static int name_add(struct xdpcls_stats *stats, struct interface_stats *interface, const char *name)
{
	AUTO_TEXT struct text joined = { 0 };

	if (interface->name)
		text_printf(&joined, "%s ", interface->name);
	text_add(&joined, name);
	interface->name =
		joined.failed ? NULL : arena_strndup(&stats->arena, joined.at, joined.length);
	return interface->name ? 0 : -ENOMEM;
}

static int link_name(const struct naming *naming, const struct links *links,
		     const struct link *link)
{
	struct xdpcls_stats *stats = naming->stats;
	struct xdpcls_attachment attachment;
	const int found = attachment_find(naming->session, link, &attachment, &(struct diag){ 0 });

	stats->state.attachments += found > 0;
	stats->state.knows_attachments &= found >= 0;
	if (!found)
		return 0;
	vec_for_each(port, &links->all) {
		struct interface_stats *interface;

		if (link->xdp_is_generic ? port != link : !link_has_port(link, port))
			continue;
		if (found < 0 && !interface_find(stats, port->ifindex))
			continue;
		interface = interface_get(stats, port->ifindex);
		TRY(interface ? name_add(stats, interface, port->name) : -ENOMEM);
	}
	return 0;
}

static int name_in_namespace(void *context, uint64_t netns UNUSED, const struct links *links,
			     struct diag *diag UNUSED)
{
	vec_for_each(link, &links->all)
		TRY(link_name(context, links, link));
	return 0;
}

static int by_ifindex(const void *left, const void *right)
{
	const struct interface_stats *a = left, *b = right;

	return (a->ifindex > b->ifindex) - (a->ifindex < b->ifindex);
}

int stats_name_interfaces(struct xdpcls_stats *stats, const struct session *session,
			  struct diag *diag)
{
	int status;

	stats->state.knows_attachments = true;
	status = netns_visit_all(session, name_in_namespace, &(struct naming){ stats, session },
				 &(struct diag){ 0 });
	stats->state.knows_attachments &= !status;
	if (stats->interfaces.count)
		qsort(stats->interfaces.at, stats->interfaces.count, sizeof(*stats->interfaces.at),
		      by_ifindex);
	return status == -ENOMEM ? diag_no_memory(diag) : 0;
}

bool xdpcls_stats_interface(const struct xdpcls_stats *stats, size_t index,
			    struct xdpcls_interface_count *count)
{
	struct xdpcls_interface_count found = { .size = sizeof(found) };
	const struct interface_stats *interface;

	if (index >= stats->interfaces.count)
		return false;
	interface = &stats->interfaces.at[index];
	found.ifindex = interface->ifindex;
	found.name = interface->name;
	for (size_t i = 0; i < VERDICTS; i++)
		found.verdicts[VERDICT_DROP + i] = count_of(interface->verdict[i]);
	sized_write(count, &found, sizeof(found));
	return true;
}

struct xdpcls_count xdpcls_stats_verdict(const struct xdpcls_stats *stats,
					 enum xdpcls_verdict verdict)
{
	const unsigned int index = (unsigned int)verdict - VERDICT_DROP;
	struct counter sum = { 0 };

	if (index < VERDICTS)
		vec_for_each(interface, &stats->interfaces)
			counter_add(&sum, interface->verdict[index]);
	return count_of(sum);
}
