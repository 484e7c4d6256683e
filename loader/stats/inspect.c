/* The commands that report on an instance. */
#include <glob.h>

#include "loader/attach/attach.h"
#include "loader/attach/netns.h"
#include "loader/attach/tracking.h"
#include "loader/commit/begin.h"
#include "loader/commit/specialise.h"
#include "loader/instance/saved.h"
#include "loader/offload/report.h"
#include "loader/stats/stats.h"

struct status {
	struct xdpcls_status shown; /* must be first: callers' pointers are cast back */
	struct arena arena;
	VEC(struct xdpcls_attachment) attachments;
	struct report offload;
	struct shadow_report shadow;
};

struct survey {
	const struct session *session;
	struct status *status;
};

int xdpcls_running_image(struct xdpcls_instance *instance, struct xdpcls_image **image,
			 struct xdpcls_diag *diag)
{
	AUTO_SESSION struct session session = { 0 };

	TRY(session_begin(&session, instance, SESSION_INSPECT, &diag->inner));
	if (!session.running)
		return session_refuse_unloaded(&session, &diag->inner);
	return saved_image_read(&session, session.running->gen_meta.policy, image, &diag->inner);
}

int xdpcls_running_description(struct xdpcls_instance *instance, struct xdpcls_image **image,
			       struct xdpcls_diag *diag)
{
	AUTO_SESSION struct session session = { 0 };

	TRY(session_begin(&session, instance, SESSION_INSPECT, &diag->inner));
	if (!session.running)
		return session_refuse_unloaded(&session, &diag->inner);
	return saved_description_read(&session, session.running->gen_meta.policy, image,
				      &diag->inner);
}

static int survey_namespace(void *context, uint64_t netns, const struct links *links,
			    struct diag *diag)
{
	const struct survey *survey = context;
	struct status *status = survey->status;

	vec_for_each(link, &links->all) {
		struct xdpcls_attachment attachment = { 0 };
		int found = attachment_find(survey->session, link, &attachment, diag);

		TRY(found);
		if (!found)
			continue;
		attachment.netns = netns;
		TRY(specialise_describe(survey->session, link, &attachment, &status->arena, diag));
		if (vec_push(&status->arena, &status->attachments, attachment))
			return diag_no_memory(diag);
	}
	return 0;
}

/* Callers get pointers, so that an attachment can grow. */
static int attachments_show(struct status *status, struct diag *diag)
{
	const struct xdpcls_attachment **pointers = arena_new(
		&status->arena, const struct xdpcls_attachment *, status->attachments.count + 1);

	if (!pointers)
		return diag_no_memory(diag);
	vec_for_each(attachment, &status->attachments)
		pointers[status->shown.n_attachments++] = attachment;
	status->shown.attachments = pointers;
	return 0;
}

/* An instance counts if it has saved a policy. Its lock is not needed. */
static int instances_show(struct status *status)
{
	CLEANUP(globfree) glob_t found = { 0 };
	VEC(const char *) names = { 0 };

	if (glob(STATE_ROOT "/*/policy-*", 0, NULL, &found) == GLOB_NOSPACE)
		return -ENOMEM;
	for (size_t i = 0; i < found.gl_pathc; i++) {
		char *name = found.gl_pathv[i] + strlen(STATE_ROOT "/");

		*strchrnul(name, '/') = '\0';
		if (!instance_name_is_valid(name) ||
		    (names.count && !strcmp(names.at[names.count - 1], name)))
			continue;
		name = arena_strndup(&status->arena, name, strlen(name));
		if (!name || vec_push(&status->arena, &names, name))
			return -ENOMEM;
	}
	status->shown.instances = names.at;
	status->shown.n_instances = names.count;
	return 0;
}

static int status_gather(const struct session *session, struct status *status, struct diag *diag)
{
	struct xdpcls_status *shown = &status->shown;
	AUTO_SLOTS struct slots slots = { 0 };
	int result;

	shown->name = arena_strndup(&status->arena, session->name, strlen(session->name));
	if (!shown->name || instances_show(status))
		return diag_no_memory(diag);
	if (session->maps.open)
		TRY(netns_visit_all(session, survey_namespace, &(struct survey){ session, status },
				    diag));
	TRY(attachments_show(status, diag));
	if (!session->running)
		return 0;

	tracking_warn(session, diag);
	shown->generation = session->running->generation;
	shown->monitors = session->running->gen_meta.monitors;
	shown->can_roll_back = session_can_go_back(session);
	shown->confirm_within_ns = session->trial_left_ns;
	result = saved_slots_read(session, session->running->gen_meta.policy, &slots,
				  &shown->loaded_at, diag);
	if (!result)
		result = saved_description_read(session, session->running->gen_meta.policy,
						&shown->image, diag);
	if (result == -ENODATA)
		diag_warn(diag, NULL, "%s", diag->text);
	else
		TRY(result);
	TRY(shadow_report_read(&status->shadow, session, NULL, NULL, NULL, diag));
	status->shadow.shown.n_differences = 0;
	shown->shadow = session->shadow ? &status->shadow.shown : NULL;
	if (report_read(&status->offload, session, shown->image ? &shown->image->inner : NULL))
		shown->offload = &status->offload.shown;
	return 0;
}

int xdpcls_running_status(struct xdpcls_instance *instance, struct xdpcls_status **status,
			  struct xdpcls_diag *diag)
{
	AUTO_SESSION struct session session = { 0 };
	struct status *made;
	int result;

	TRY(session_begin(&session, instance, SESSION_INSPECT, &diag->inner));
	made = calloc(1, sizeof(*made));
	if (!made)
		return diag_no_memory(&diag->inner);
	result = status_gather(&session, made, &diag->inner);
	if (result)
		xdpcls_status_free(&made->shown);
	else
		*status = &made->shown;
	return result;
}

void xdpcls_status_free(struct xdpcls_status *status)
{
	if (!status)
		return;
	xdpcls_image_free(status->image);
	shadow_report_free(&((struct status *)status)->shadow);
	report_free(&((struct status *)status)->offload);
	arena_free(&((struct status *)status)->arena);
	free(status);
}
