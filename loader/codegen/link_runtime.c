/* libbpf exposes only the code of programs, so the functions are read from the ELF file. Our own
 * build made that file, so its offsets need no checks. */
#include "loader/codegen/link_runtime.h"

#include <runtime.skel.h>

#include "maps/kernel_layout.h"

static const char *section_name(const struct runtime *runtime, size_t section)
{
	return runtime->section_names + runtime->sections[section].sh_name;
}

static int text_read(struct runtime *runtime, const char *file, size_t n_sections)
{
	const Elf64_Shdr *text = &runtime->sections[runtime->text_section];

	runtime->text = (const void *)(file + text->sh_offset);
	runtime->relocated_by = arena_new(&runtime->arena, const Elf64_Sym *,
					  text->sh_size / sizeof(struct bpf_insn));
	if (!runtime->relocated_by)
		return -ENOMEM;
	for (size_t i = 0; i < n_sections; i++) {
		const Elf64_Shdr *section = &runtime->sections[i];
		const Elf64_Rel *relocations = (const void *)(file + section->sh_offset);

		if (section->sh_type != SHT_REL || section->sh_info != runtime->text_section)
			continue;
		for (size_t n = 0; n < section->sh_size / sizeof(*relocations); n++)
			runtime->relocated_by[relocations[n].r_offset / sizeof(struct bpf_insn)] =
				&runtime->symbols[ELF64_R_SYM(relocations[n].r_info)];
	}
	return 0;
}

static int sections_read(struct runtime *runtime, const char *file)
{
	const Elf64_Ehdr *header = (const void *)file;

	runtime->sections = (const void *)(file + header->e_shoff);
	runtime->section_names = file + runtime->sections[header->e_shstrndx].sh_offset;
	for (size_t i = 0; i < header->e_shnum; i++) {
		const Elf64_Shdr *section = &runtime->sections[i];

		if (!strcmp(section_name(runtime, i), ".text"))
			runtime->text_section = i;
		if (section->sh_type != SHT_SYMTAB)
			continue;
		runtime->symbols = (const void *)(file + section->sh_offset);
		runtime->n_symbols = section->sh_size / sizeof(*runtime->symbols);
		runtime->symbol_names = file + runtime->sections[section->sh_link].sh_offset;
	}
	return text_read(runtime, file, header->e_shnum);
}

int runtime_open(struct runtime *runtime)
{
	LIBBPF_OPTS(bpf_object_open_opts, opts, .object_name = "xdpcls");
	struct bpf_map *map;
	size_t size;
	const void *embedded = runtime_bpf__elf_bytes(&size);
	/* A copy, since the embedded bytes are not aligned. */
	char *file = arena_alloc(&runtime->arena, size, 1);

	if (!file)
		return -ENOMEM;
	memcpy(file, embedded, size);
	runtime->object = bpf_object__open_mem(file, size, &opts);
	if (!runtime->object)
		return -errno;
	bpf_object__for_each_map(map, runtime->object) {
		TRY(bpf_map__set_pin_path(map, NULL));
		TRY(bpf_map__set_autocreate(map, false));
	}
	return sections_read(runtime, file);
}

void runtime_close(struct runtime *runtime)
{
	object_close(&runtime->object);
	arena_free(&runtime->arena);
}

#define for_each_function(symbol, runtime)                                 \
	for (const Elf64_Sym *symbol = (runtime)->symbols;                 \
	     symbol < (runtime)->symbols + (runtime)->n_symbols; symbol++) \
		if (ELF64_ST_TYPE(symbol->st_info) == STT_FUNC)

const Elf64_Sym *runtime_function_named(const struct runtime *runtime, const char *name)
{
	for_each_function(symbol, runtime)
		if (!strcmp(runtime->symbol_names + symbol->st_name, name))
			return symbol;
	return NULL;
}

const Elf64_Sym *runtime_function_at(const struct runtime *runtime, size_t insn)
{
	for_each_function(symbol, runtime)
		if (symbol->st_value == insn * sizeof(struct bpf_insn))
			return symbol;
	return NULL;
}

struct reference runtime_reference(const struct runtime *runtime, size_t insn)
{
	const struct bpf_insn *at = &runtime->text[insn];
	const Elf64_Sym *symbol = runtime->relocated_by[insn];
	const char *section;

	if (at->code == INSN_CALL && at->src_reg == BPF_PSEUDO_CALL) {
		/* The assembler resolves a call to a static function by itself. */
		const size_t base = symbol ? symbol->st_value / sizeof(*at) : insn;

		return (struct reference){ REFERS_TO_FUNCTION, NULL, base + at->imm + 1 };
	}
	if (at->code == INSN_CALL && at->imm >= KFUNC_FIRST_HELPER)
		return (struct reference){ REFERS_TO_KFUNC, NULL, at->imm - KFUNC_FIRST_HELPER };
	if (!symbol)
		return (struct reference){ REFERS_TO_NOTHING };
	if (symbol->st_shndx == runtime->text_section)
		return (struct reference){ REFERS_TO_FUNCTION, NULL,
					   (symbol->st_value + at->imm) / sizeof(*at) };
	section = section_name(runtime, symbol->st_shndx);
	if (!strcmp(section, ".maps"))
		return (struct reference){ REFERS_TO_MAP, runtime->symbol_names + symbol->st_name };
	return (struct reference){ REFERS_TO_VALUE, section, symbol->st_value + at->imm };
}
