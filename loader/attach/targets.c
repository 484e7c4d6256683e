#include "loader/attach/targets.h"

#include "compiler/image/needs.h"
#include "loader/interfaces/answers.h"
#include "loader/interfaces/forwards.h"
#include "loader/interfaces/naming.h"
#include "loader/sys/faults.h"

void targets_free(struct targets *targets)
{
	links_free(&targets->links);
}

static const struct target *target_of(const struct targets *targets, const struct link *link)
{
	vec_for_each(target, &targets->all)
		if (target->link->ifindex == link->ifindex)
			return target;
	return NULL;
}

static int target_add(struct targets *targets, const struct session *session,
		      const struct link *link, enum xdpcls_mode mode, struct diag *diag)
{
	struct target target = { link, mode };

	if (target_of(targets, link))
		return 0;
	TRY(attachment_plan(session, &targets->links, &target, diag));
	return vec_push(&targets->links.arena, &targets->all, target) ? diag_no_memory(diag) : 0;
}

static int members_add(struct targets *targets, const struct session *session,
		       const struct link *master, struct diag *diag)
{
	for_each_member(member, &targets->links, master)
		TRY(target_add(targets, session, member,
			       member->has_xdp ? XDPCLS_MODE_ANY : XDPCLS_MODE_GENERIC, diag));
	return 0;
}

static bool is_aggregate(const struct link *link)
{
	return link->kind == LINK_BOND || link->kind == LINK_TEAM;
}

bool member_stands_in(const struct session *session, const struct link *master,
		      const struct link *member)
{
	struct xdpcls_attachment attachment;

	return is_aggregate(master) && !master->has_xdp && member->xdp_is_generic &&
	       attachment_find(session, member, &attachment, &(struct diag){ 0 }) > 0;
}

static bool members_stand_in(const struct session *session, const struct links *links,
			     const struct link *master)
{
	for_each_member(member, links, master)
		if (member_stands_in(session, master, member))
			return true;
	return false;
}

int targets_find(struct targets *targets, const struct session *session,
		 const struct xdpcls_attach_opts *opts, struct diag *diag)
{
	if (opts->n_devices)
		TRY(links_read(&targets->links, diag));
	for (size_t i = 0; i < opts->n_devices; i++) {
		const struct link *link;

		TRY(links_find(&targets->links, opts->devices[i], &link, diag));
		if (opts->mode != XDPCLS_MODE_NATIVE &&
		    members_stand_in(session, &targets->links, link))
			TRY(members_add(targets, session, link, diag));
		else
			TRY(target_add(targets, session, link, opts->mode, diag));
	}
	return 0;
}

int targets_mark(struct links *marked, const struct links *links, const struct targets *targets,
		 const struct session *session, struct diag *diag)
{
	marked->all.count = 0;
	vec_for_each(link, &links->all) {
		const struct target *target = targets ? target_of(targets, link) : NULL;
		struct xdpcls_attachment attachment = { .multi_buffer = true };
		struct link copy = *link;

		if (link->has_xdp &&
		    attachment_find(session, link, &attachment, &(struct diag){ 0 }))
			copy.filter = link->xdp_is_generic ? FILTER_GENERIC : FILTER_NATIVE;
		else if (target)
			copy.filter = target->is_generic ? FILTER_GENERIC : FILTER_NATIVE;
		copy.lacks_frags = !attachment.multi_buffer;
		if (vec_push(&marked->arena, &marked->all, copy))
			return diag_no_memory(diag);
	}
	return 0;
}

/* Generic mode can send a frame out of any device. */
static void fit_forwards(struct targets *targets, const struct image *image,
			 const struct links *marked, struct diag *diag)
{
	struct diag why = { 0 };
	const bool forwards_work = forwards_work_natively(image, marked, &why);

	vec_for_each(target, &targets->all) {
		const struct link *link = links_at(marked, target->link->ifindex);

		if (forwards_work && (!(image->summary->flags & IMAGE_SYNPROXY) ||
				      answers_leave_natively(marked, link, &why)))
			continue;
		if (target->mode != XDPCLS_MODE_ANY || target->is_generic || link->has_xdp ||
		    (link->kind != LINK_BOND &&
		     naming_of(image, marked, link).entry & IIF_UNCOVERED))
			continue;
		target->mode = XDPCLS_MODE_GENERIC;
		target->is_generic = true;
		diag_warn(diag, NULL, "%s gets generic mode, which is slower: %s", link->name,
			  fault_text(&why));
	}
}

/* A generic program on a bond or team sees neither the member nor the VLAN tag. */
static bool needs_members(const struct target *target, const struct image *image,
			  const struct links *marked)
{
	const struct link *link = links_at(marked, target->link->ifindex);
	struct naming naming;

	if (!target->is_generic || link->has_xdp || !is_aggregate(link))
		return false;
	naming = naming_of(image, marked, link);
	for_each_member(member, marked, link)
		return (naming.rival && !naming.rival_is_master) ||
		       image->summary->flags & IMAGE_READS_TAGS;
	return false;
}

static int fit_masters(struct targets *targets, const struct session *session,
		       const struct image *image, const struct links *marked, struct diag *diag)
{
	for (size_t i = targets->all.count; i--;) {
		const struct link *master = targets->all.at[i].link;

		if (!needs_members(&targets->all.at[i], image, marked))
			continue;
		targets->all.at[i] = targets->all.at[--targets->all.count];
		TRY(members_add(targets, session, master, diag));
		diag_warn(
			diag, NULL,
			"a generic program on %s sees neither a frame's member nor its VLAN tag, so its members get the program" HELP
			"attach to %s again after it gains a member",
			master->name, master->name);
	}
	return 0;
}

int targets_fit(struct targets *targets, const struct session *session, const struct image *image,
		struct diag *diag)
{
	AUTO_LINKS struct links marked = { 0 };

	if (!targets->all.count)
		return 0;
	if (image->forwards.count || image->summary->flags & IMAGE_SYNPROXY) {
		TRY(targets_mark(&marked, &targets->links, targets, session, diag));
		fit_forwards(targets, image, &marked, diag);
	}
	TRY(targets_mark(&marked, &targets->links, targets, session, diag));
	return fit_masters(targets, session, image, &marked, diag);
}
