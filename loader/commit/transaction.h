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
struct transaction {
	struct session session;
	struct saved saved;
	struct policy policy; /* of an indexed image only the outline, until more is needed */
	bool is_whole;
	bool has_retired_program; /* the generated one, while it was turned */
	enum update_kind kind;
	struct compile_options options;
};

#define AUTO_TRANSACTION CLEANUP(transaction_end)

/* Fails with -ENOENT if no policy is in force. */
int transaction_begin(struct transaction *transaction, const struct xdpcls_instance *instance,
		      bool changes, struct diag *diag);
void transaction_end(struct transaction *transaction);
/* During a trial: makes it a draft of the standby, which .session.running then is. */
int transaction_turn(struct transaction *transaction, struct diag *diag);
/* Comes after that, even if it failed. */
void transaction_turn_back(struct transaction *transaction);

/* Reads the whole policy, unless it has been read. */
int transaction_complete(struct transaction *transaction, struct diag *diag);
/* Applies nftables commands and puts the result in force. @commands is decoded. */
int transaction_commit(struct transaction *transaction, const struct source *commands,
		       struct diag *diag);
/* Replaces stores by ones with those refills, which it takes over. A rollback does not undo it. */
int transaction_refill(struct transaction *transaction, struct refills *refills, struct diag *diag);
/* As transaction_commit() in a turn of its own, for @commands as they were read. */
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
int session_update(struct session *session, const struct amendment *amendment, struct diag *diag);
