/* An explainer for the policy in force. It works on a copy of the dynsets, so a question uses up no
 * limit and adds no element. */
#include "loader/commit/begin.h"
#include "loader/explain/explainer.h"
#include "loader/instance/saved.h"

struct copying {
	struct host_machine *machine;
	size_t index;
};

static int element_copy(void *context, const struct element_key *key, const struct element *element)
{
	const struct copying *copying = context;

	return host_machine_insert(copying->machine, copying->index, key, element);
}

static int dynsets_copy(struct xdpcls_explainer *explainer, const struct session *session,
			struct diag *diag)
{
	const struct dynsets dynsets = session_dynsets(session);
	const struct image *image = explainer->image;

	explainer->start_ns = explainer->now_ns = dynsets.now_ns;
	host_machine_set_time(explainer->machine, dynsets.now_ns);
	vec_for_each(dynset, &image->dynsets) {
		const struct dynset_binding *place =
			place_of_identity(&session->running->statements, dynset->identity);
		struct copying copying = { explainer->machine, dynset - image->dynsets.at };
		int status;

		if (!place)
			continue;
		host_machine_empty(copying.machine, copying.index,
				   MAX(dynset->size, dynset_size(&dynsets, place->slot)));
		status = dynset_visit(&dynsets, place->slot, element_copy, &copying);
		if (status)
			return system_fail(diag, status, "read the set %s",
					   image->strings.at + dynset->name);
	}
	return 0;
}

static int snapshot_take(struct xdpcls_explainer **explainer, struct xdpcls_instance *instance,
			 struct xdpcls_image **image, struct xdpcls_diag *diag)
{
	AUTO_SESSION struct session session = { 0 };

	TRY(session_begin(&session, instance, SESSION_INSPECT, &diag->inner));
	if (!session.running)
		return session_refuse_unloaded(&session, &diag->inner);
	TRY(saved_image_read(&session, session.running->gen_meta.policy, image, &diag->inner));
	TRY(xdpcls_explainer_open(explainer, *image, diag));
	return dynsets_copy(*explainer, &session, &diag->inner);
}

int xdpcls_running_explainer(struct xdpcls_instance *instance, struct xdpcls_explainer **explainer,
			     struct xdpcls_image **image, struct xdpcls_diag *diag)
{
	int status;

	*explainer = NULL;
	*image = NULL;
	status = snapshot_take(explainer, instance, image, diag);
	if (status) {
		xdpcls_explainer_close(TAKE_PTR(*explainer));
		xdpcls_image_free(TAKE_PTR(*image));
	}
	return status;
}
