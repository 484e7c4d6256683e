/* A draft: the running policy, read back during a turn so that it can be shown or changed. */
#pragma once

#include "compiler/metadata/metadata.h"
#include "loader/instance/saved.h"
#include "loader/kernel/refill.h"

/* What a rollback after the update does. */
enum update_kind {
	UPDATE_BY_HAND,	   /* it undoes the update */
	UPDATE_UNATTENDED, /* it still undoes the operator's latest change */
	UPDATE_OF_STANDBY, /* it ends the trial, and finds the update there */
};

/* Starts zeroed. */
struct draft {
	struct session session;
	struct saved saved;
	struct policy policy; /* of an indexed image only the outline, until more is needed */
	bool is_whole;
	bool has_retired_program; /* the generated one, while it was turned */
	enum update_kind kind;
	struct compile_options options;
};

#define AUTO_DRAFT CLEANUP(draft_end)

/* Fails with -ENOENT if no policy is in force. */
int draft_begin(struct draft *draft, const struct xdpcls_instance *instance, bool changes,
		struct diag *diag);
void draft_end(struct draft *draft);
/* During a trial: makes it a draft of the standby, which .session.running then is. */
int draft_turn(struct draft *draft, struct diag *diag);
/* Comes after that, even if it failed. */
void draft_turn_back(struct draft *draft);

/* Reads the whole policy, unless it has been read. */
int draft_complete(struct draft *draft, struct diag *diag);
/* Applies nftables commands and puts the result in force. @commands is decoded. */
int draft_commit(struct draft *draft, const struct source *commands, struct diag *diag);
/* Replaces stores by ones with those refills, which it takes over. A rollback does not undo it. */
int draft_refill(struct draft *draft, struct refills *refills, struct diag *diag);
/* As draft_commit() in a turn of its own, for @commands as they were read. */
int instance_update(const struct xdpcls_instance *instance, struct source commands,
		    enum update_kind kind, struct diag *diag);

/* A changed form of the running policy. */
struct amendment {
	const struct image *image;     /* NULL: only stores change */
	const struct journal *journal; /* if not NULL, .image is the one in force */
	struct refills *refills;       /* taken over; may be NULL */
	enum update_kind kind;
};

/* amend.c: swaps it in. Fails with -EAGAIN if no patch will do for its journal. */
int session_amend(struct session *session, const struct amendment *amendment, struct diag *diag);
