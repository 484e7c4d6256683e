#include "loader/attach/binding.h"

#include "compiler/image/needs.h"
#include "loader/attach/mtu.h"
#include "loader/attach/netns.h"
#include "loader/attach/proxy_half.h"
#include "loader/instance/saved.h"
#include "loader/interfaces/answers.h"
#include "loader/interfaces/coverage.h"
#include "loader/interfaces/forwards.h"
#include "loader/interfaces/naming.h"
#include "loader/sys/faults.h"
#include "loader/sys/quirks.h"

#define LOOPBACK_IFINDEX 1
#define NO_ENTRY (-1)
#define MIXED_ENTRIES (-2)

/* The ifindex of a filtered link. Namespaces reuse indexes, so two claims may clash. */
struct claim {
	struct link link;
	uint16_t entry;
};

struct binder {
	struct root *root;
	const struct image *image;
	const struct session *session;
	const struct targets *targets;
	bool is_checked, is_attaching;
	struct arena arena;
	VEC(struct claim) claims;
	VEC(struct iif_overflow) entries;
	bool *is_seen;	  /* by class */
	int member_entry; /* the entry of native-mode masters that may gain members */
};

static void binder_free(struct binder *binder)
{
	arena_free(&binder->arena);
}

void binding_fill(struct root *root, uint16_t entry)
{
	root->iif_unlisted = entry;
	root->has_bare_ip = false;
	memset(root->bare_ip, 0, sizeof(root->bare_ip));
	for (size_t i = 0; i < IIF_DIRECT; i++)
		root->iif[i] = entry;
}

bool binding_equal(const struct root *a, const struct root *b)
{
	return a->has_bare_ip == b->has_bare_ip &&
	       !memcmp(a->bare_ip, b->bare_ip, sizeof(a->bare_ip)) &&
	       a->iif_unlisted == b->iif_unlisted && !memcmp(a->iif, b->iif, sizeof(a->iif)) &&
	       !memcmp(a->iif_overflow, b->iif_overflow, sizeof(a->iif_overflow)) &&
	       !memcmp(a->statements.forward_ifindex, b->statements.forward_ifindex,
		       sizeof(a->statements.forward_ifindex));
}

static int entry_store(struct root *root, uint32_t ifindex, uint32_t entry, struct diag *diag)
{
	if (ifindex < IIF_DIRECT) {
		root->iif[ifindex] = entry & IIF_BARE_IP ? entry | IIF_UNCOVERED : entry;
		if (entry & IIF_BARE_IP)
			root->bare_ip[ifindex / 8] |= 1u << ifindex % 8;
		return 0;
	}
	for (size_t i = 0; i < IIF_OVERFLOW_MAX; i++) {
		struct iif_overflow *place = &root->iif_overflow[i];

		if (!place->ifindex || place->ifindex == ifindex) {
			*place = (struct iif_overflow){ ifindex, entry };
			return 0;
		}
	}
	return diag_fail(diag, -E2BIG,
			 "more than %d filtered interfaces have an index past %u" HELP
			 "spread them over several instances with --name",
			 IIF_OVERFLOW_MAX, IIF_DIRECT - 1);
}

static int claim_add(struct binder *binder, const struct link *link, uint16_t entry,
		     struct diag *diag)
{
	const struct claim claim = { *link, entry };

	vec_for_each(other, &binder->claims)
		if (other->link.ifindex == link->ifindex &&
		    (other->entry != entry || other->link.is_bare_ip != link->is_bare_ip))
			return diag_fail(
				diag, -EINVAL,
				"%s and %s have index %u in different network namespaces, so the policy cannot tell them apart" HELP
				"give each namespace its own instance with --name",
				other->link.name, link->name, link->ifindex);
	return vec_push(&binder->arena, &binder->claims, claim) ? diag_no_memory(diag) : 0;
}

static int links_check(const struct binder *binder, uint64_t netns, const struct links *links,
		       struct diag *diag)
{
	const struct image *image = binder->image;

	if (!netns)
		TRY(forwards_check(image, links, binder->is_attaching, diag));
	return image->interfaces.count > 1 ? coverage_check(image, links, diag) : 0;
}

static int namespace_check(struct binder *binder, uint64_t netns, const struct links *links,
			   struct diag *diag)
{
	struct diag fault = { 0 };

	if (!binder->is_checked) {
		if (links_check(binder, netns, links, &fault))
			diag_warn(diag, NULL, "%s", fault_text(&fault));
		return 0;
	}
	TRY(links_check(binder, netns, links, diag));
	coverage_warn(binder->image, links, diag);
	if (binder->image->summary->flags & IMAGE_SYNPROXY) {
		answers_warn(links, diag);
		proxy_half_warn_of_sysctls(binder->image, diag);
	}
	coverage_note_names(binder->is_seen, binder->image, links);
	mtu_warn(links, diag);
	return 0;
}

/* A bond may gain a member, and Hyper-V replaces a virtual function while the machine runs. */
static bool may_gain_members(const struct link *link)
{
	struct driver driver;

	if (link->kind != LINK_CARD)
		return link->kind == LINK_BOND;
	driver = driver_of(link);
	return quirks_adopts_function(&driver);
}

static void member_entry_note(struct binder *binder, const struct link *link, uint16_t entry)
{
	if (link->filter != FILTER_NATIVE || entry & IIF_UNCOVERED || !may_gain_members(link))
		return;
	if (binder->member_entry == NO_ENTRY)
		binder->member_entry = entry;
	else if (binder->member_entry != entry)
		binder->member_entry = MIXED_ENTRIES;
}

static int bare_ip_check(const struct image *image, const struct link *link, struct diag *diag)
{
	if (image_offloaded(image))
		return diag_fail(
			diag, -EINVAL,
			"%s has no Ethernet header, which the copy of a firewall needs" HELP
			"offload on Ethernet interfaces, and give %s its own instance with --name",
			link->name, link->name);
	if (image->summary->flags & IMAGE_TAKES_BARE_IP)
		return 0;
	return diag_fail(
		diag, -EINVAL,
		"%s has no Ethernet header, but the policy needs one, or an older release compiled it" HELP
		"load it without 'ether', '@ll', 'iiftype ether', 'dscp set', 'fwd' and 'synproxy', or give %s its own instance with --name",
		link->name, link->name);
}

static int link_bind(struct binder *binder, uint64_t netns, const struct links *links,
		     const struct link *link, struct diag *diag)
{
	const enum link_filter filter = link_filter_of(links, link);
	const uint16_t entry = naming_of(binder->image, links, link).entry;
	const bool is_bare = filter && link->is_bare_ip && !(entry & IIF_UNCOVERED);

	if (is_bare)
		TRY(bare_ip_check(binder->image, link, diag));
	/* A bond's frames arrive on its members, which are checked separately. */
	if (entry & IIF_UNCOVERED && filter && (link->kind != LINK_BOND || filter != FILTER_NATIVE))
		diag_warn(diag, NULL,
			  "no chain covers %s, so all its frames pass" HELP
			  "name it as the chain's device, or detach from it",
			  link->name);
	member_entry_note(binder, link, entry);
	if (filter)
		TRY(claim_add(binder, link, entry, diag));
	if (binder->image->interfaces.count <= 1 && !is_bare)
		return 0;
	/* Unfiltered links are bound as well, for a later "ip link set ... xdp". */
	if (filter || (!netns && link->kind != LINK_LOOPBACK && link->ifindex < IIF_DIRECT))
		return vec_push(&binder->arena, &binder->entries,
				(struct iif_overflow){ link->ifindex,
						       entry | (is_bare ? IIF_BARE_IP : 0) }) ?
			       diag_no_memory(diag) :
			       0;
	return 0;
}

/* Whether the instance may filter an interface without an Ethernet header, in any namespace. */
static bool may_have_bare_ip(const struct binder *binder)
{
	if (binder->targets)
		vec_for_each(target, &binder->targets->all)
			if (target->link->is_bare_ip)
				return true;
	return !binder->session->running || binder->session->running->has_bare_ip;
}

static int bind_namespace(void *context, uint64_t netns, const struct links *links,
			  struct diag *diag)
{
	struct binder *binder = context;
	AUTO_LINKS struct links marked = { 0 };

	TRY(targets_mark(&marked, links, netns ? NULL : binder->targets, binder->session, diag));
	TRY(namespace_check(binder, netns, &marked, diag));
	if (!netns)
		forwards_bind(binder->root, binder->image, &marked);
	else if (binder->is_checked)
		forwards_warn_elsewhere(binder->root, binder->image, &marked, diag);
	vec_for_each(link, &marked.all)
		if (binder->image->interfaces.count > 1 ||
		    (link->filter && may_have_bare_ip(binder)))
			TRY(link_bind(binder, netns, &marked, link, diag));
	return 0;
}

static bool has_interface(const struct image *image, const struct image_interface *wanted)
{
	vec_for_each(each, &image->interfaces)
		if (!memcmp(each, wanted, sizeof(*each)))
			return true;
	return false;
}

static bool has_forward(const struct image *image, const struct image_forward *wanted)
{
	vec_for_each(each, &image->forwards)
		if (!strncmp(each->name, wanted->name, sizeof(each->name)))
			return true;
	return false;
}

static bool asks_nothing(const struct image *image)
{
	return image->interfaces.count <= 1 && !image->forwards.count &&
	       !(image->summary->flags & (IMAGE_READS_TAGS | IMAGE_SYNPROXY));
}

static bool asks_more(const struct image *image, const struct session *session)
{
	CLEANUP(saved_close) struct saved saved = { 0 };
	const struct image *running;

	if (asks_nothing(image))
		return false;
	if (!session->running ||
	    saved_open(&saved, session, session->running->gen_meta.policy, &(struct diag){ 0 }))
		return true;
	running = &saved.base->inner;
	for (size_t i = 1; i < image->interfaces.count; i++)
		if (!has_interface(running, &image->interfaces.at[i]))
			return true;
	if (image->summary->flags & ~running->summary->flags & IMAGE_SYNPROXY)
		return true;
	vec_for_each(forward, &image->forwards)
		if (!has_forward(running, forward))
			return true;
	/* An image of the first release does not say at which hooks it names interfaces. */
	return image->summary->flags & ~running->summary->flags &
	       (running->summary->flags & IMAGE_NAMES ? IMAGE_NAMES | IMAGE_READS_TAGS :
							IMAGE_READS_TAGS);
}

static int bind_all(struct binder *binder, struct diag *diag)
{
	AUTO_LINKS struct links links = { 0 };

	if (binder->image->interfaces.count > 1 || binder->image->forwards.count ||
	    may_have_bare_ip(binder))
		return netns_visit_all(binder->session, bind_namespace, binder, diag);
	if (!binder->is_checked)
		return 0;
	TRY(links_read(&links, diag));
	return bind_namespace(binder, 0, &links, diag);
}

static int entries_write(const struct binder *binder, struct diag *diag)
{
	const uint16_t usual = image_interface_entry(binder->image, NULL);

	binding_fill(binder->root, binder->member_entry < 0 ? usual : binder->member_entry);
	binder->root->iif[LOOPBACK_IFINDEX] = usual;
	vec_for_each(claim, &binder->claims)
		binder->root->has_bare_ip |= claim->link.is_bare_ip;
	vec_for_each(bound, &binder->entries)
		TRY(entry_store(binder->root, bound->ifindex, bound->entry, diag));
	return 0;
}

int binding_make(struct root *root, const struct image *image, const struct session *session,
		 const struct targets *targets, enum binding_check check, struct diag *diag)
{
	CLEANUP(binder_free)
	struct binder binder = { root, image, session, targets, .member_entry = NO_ENTRY };

	binder.is_attaching = check == CHECK_ATTACHING;
	binder.is_checked = check == CHECK_ALWAYS || binder.is_attaching ||
			    (check == CHECK_IF_NEW && asks_more(image, session));
	binder.is_seen = arena_new(&binder.arena, bool, image->interfaces.count);
	if (!binder.is_seen)
		return diag_no_memory(diag);
	TRY(bind_all(&binder, diag));
	TRY(entries_write(&binder, diag));
	/* A firewall names many interfaces that XDP does not filter, and its copy must. */
	if (binder.is_checked && binder.claims.count && !image_offloaded(image))
		coverage_warn_of_names(binder.is_seen, image, diag);
	return 0;
}

int binding_make_for_patch(struct root *root, const struct image *patch,
			   const struct session *session, const struct targets *targets,
			   enum binding_check check, struct diag *diag)
{
	const __auto_type warn = diag->warn;
	const bool is_new = check != CHECK_NEVER && asks_more(patch, session);
	int status;

	if (!is_new)
		diag->warn = NULL;
	status = binding_make(root, patch, session, targets, is_new ? CHECK_ALWAYS : CHECK_NEVER,
			      diag);
	diag->warn = warn;
	return status;
}
