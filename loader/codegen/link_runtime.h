/* Reads the built-in object of bpf/runtime.bpf.c, so that its functions can be copied into a
 * program. */
#pragma once

#include <elf.h>

#include "compiler/base/arena.h"
#include "loader/kernel/object.h"

/* Starts zeroed. */
struct runtime {
	struct arena arena;
	struct bpf_object *object; /* for its BTF and its maps */
	const Elf64_Shdr *sections;
	const char *section_names, *symbol_names;
	const Elf64_Sym *symbols;
	size_t n_symbols;
	size_t text_section;
	const struct bpf_insn *text;
	const Elf64_Sym **relocated_by; /* for each instruction, or NULL */
};

/* Opens the object without loading it, and turns off the creation of its maps. */
int runtime_open(struct runtime *runtime);
void runtime_close(struct runtime *runtime);

/* These return NULL if there is no such function. */
const Elf64_Sym *runtime_function_named(const struct runtime *runtime, const char *name);
const Elf64_Sym *runtime_function_at(const struct runtime *runtime, size_t insn);

enum reference_kind {
	REFERS_TO_NOTHING,
	REFERS_TO_FUNCTION,
	REFERS_TO_KFUNC,
	REFERS_TO_MAP,
	REFERS_TO_VALUE
};

struct reference {
	enum reference_kind kind;
	const char *map;
	size_t offset; /* of a function in instructions, or of a value in bytes; or an enum kfunc */
};

/* Returns what instruction @insn of .text refers to outside its own function. */
struct reference runtime_reference(const struct runtime *runtime, size_t insn);

#define INSN_CALL (BPF_JMP | BPF_CALL)
#define INSN_LOAD_64 (BPF_LD | BPF_IMM | BPF_DW)
