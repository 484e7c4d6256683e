# "make install" and "make uninstall", which share one list of files.
PREFIX      ?= /usr/local
SBINDIR     ?= $(PREFIX)/sbin
LIBDIR      ?= $(PREFIX)/lib
BPFDIR      ?= $(PREFIX)/lib/bpf
INCLUDEDIR  ?= $(PREFIX)/include
DATADIR     ?= $(PREFIX)/share
MANDIR      ?= $(DATADIR)/man
DOCDIR      ?= $(DATADIR)/doc/xdpcls
UNITDIR     ?= $(PREFIX)/lib/systemd/system
FAIL2BANDIR ?= $(DATADIR)/xdpcls/fail2ban
COMMAND     ?= build/xdpcls

EXAMPLES = $(shell find examples -type f)
LINKS    = $(SONAME) libxdpcls.so

# $(call each_file,ACTION) gives ACTION a mode, a file and where it goes.
each_in = $(foreach file,$(2),$(call $(1),644,$(file),$(3)/$(notdir $(file))))
define each_file
$(call $(1),755,$(COMMAND),$(SBINDIR)/xdpcls)
$(call $(1),644,build/$(SONAME),$(LIBDIR)/libxdpcls.so.$(VERSION))
$(call $(1),644,packaging/xdpcls.bash,$(DATADIR)/bash-completion/completions/xdpcls)
$(call $(1),755,packaging/xdpcls-generator,$(UNITDIR)-generators/xdpcls-generator)
$(call each_in,$(1),build/libxdpcls.a,$(LIBDIR))
$(call each_in,$(1),build/xdpcls.bpf.o build/libxdpcls.bpf.o,$(BPFDIR))
$(call each_in,$(1),loader/xdpcls.h bpf/xdpcls.bpf.h,$(INCLUDEDIR))
$(call each_in,$(1),$(wildcard packaging/grafana/*),$(DATADIR)/xdpcls/grafana)
$(call each_in,$(1),$(wildcard packaging/prometheus/*),$(DATADIR)/xdpcls/prometheus)
$(call each_in,$(1),README.md LICENSE,$(DOCDIR))
$(foreach file,$(wildcard docs/*.* docs/*/*.*),$(call $(1),644,$(file),$(DOCDIR)/$(file)))
$(foreach file,$(EXAMPLES),$(call $(1),644,$(file),$(DOCDIR)/$(file)))
$(foreach page,$(MANUAL),$(call each_in,$(1),$(page),$(MANDIR)/man$(subst .,,$(suffix $(page)))))
endef

# These name the places where the others went.
define each_template
$(call each_in,$(1),packaging/libxdpcls.pc,$(LIBDIR)/pkgconfig)
$(call each_in,$(1),$(wildcard packaging/*.service packaging/*.timer),$(UNITDIR))
$(call each_in,$(1),packaging/fail2ban/xdpcls.conf,$(FAIL2BANDIR))
endef

define copy
@install -v -D -m $(1) $(2) '$(DESTDIR)$(3)'

endef

define fill_in
$(copy)@sed -i $(foreach name,VERSION LIBDIR BPFDIR INCLUDEDIR NEEDED,-e 's|@$(name)@|$($(name))|') \
	-E -e 's,^(Exec\w+=|xdpcls = )xdpcls,\1$(SBINDIR)/xdpcls,' '$(DESTDIR)$(3)'

endef

define remove
@rm -vf '$(DESTDIR)$(3)'

endef

UPDATE_LINKER_CACHE = $(if $(DESTDIR),,[ "$$(id -u)" != 0 ] || /sbin/ldconfig)

install: all $(COMMAND)
	$(call each_file,copy)
	$(call each_template,fill_in)
	@for link in $(LINKS); do ln -vsf libxdpcls.so.$(VERSION) '$(DESTDIR)$(LIBDIR)'/$$link; done
	@$(UPDATE_LINKER_CACHE)

uninstall:
	$(call each_file,remove)
	$(call each_template,remove)
	@rm -vf $(LINKS:%='$(DESTDIR)$(LIBDIR)/%')
	@for own in '$(DESTDIR)$(DOCDIR)' '$(DESTDIR)$(DATADIR)/xdpcls'; \
		do [ ! -d "$$own" ] || find "$$own" -type d -empty -delete; done
	@$(UPDATE_LINKER_CACHE)
