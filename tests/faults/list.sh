# shellcheck shell=sh
# The faults that "make faults" plants in Linux 6.12's KVM. Each is:
#   fault KIND NAME FILE FUNCTION TEXT EDIT
# TEXT must occur exactly once in FUNCTION, and EDIT replaces it. In EDIT, @ stands for TEXT, and ON
# is true while this fault is the chosen one. KIND is the kind of check that should notice.
# The edits are made in order, so EDIT must not remove or repeat the TEXT of a later fault.
# A year at the end of a line marks a bug that Linux shipped, and is the year of its fix.
# FAULTS=each-kind, which CI runs, takes the first fault of each kind.

x86=arch/x86/kvm/x86.c
lapic=arch/x86/kvm/lapic.c
vmx=arch/x86/kvm/vmx/vmx.c
main=virt/kvm/kvm_main.c
call=__kvm_emulate_hypercall
get_events=kvm_vcpu_ioctl_x86_get_vcpu_events
set_events=kvm_vcpu_ioctl_x86_set_vcpu_events
svm=arch/x86/kvm/svm/svm.c
forget='vcpu->arch.pv.pv_unhalted = false;'
present=kvm_arch_async_page_present

# The host can run a guest.
fault host run-always-fails $x86 vcpu_run 'vcpu->arch.at_instruction_boundary' 'if (ON) return -EIO; @'

# Booting.
fault boot ring-3-cannot-run $x86 vcpu_run 'vcpu->arch.at_instruction_boundary' 'if (ON && kvm_x86_call(get_cpl)(vcpu)) return -EIO; @'
fault boot fifth-vcpu-cannot-run $x86 vcpu_run 'vcpu->arch.at_instruction_boundary' 'if (ON && vcpu->vcpu_id == 4) return -EIO; @'

# Locks.
fault lock kick-takes-wrong-register $x86 $call 'kick_cpu_op(vcpu->kvm,' '@ ON ? a0 :'

# Kicks.
fault kick kick-ignored $x86 $call 'kvm_pv_kick_cpu_op(' 'if (!ON) @'
fault kick kick-id-8-bits $x86 $call 'kick_cpu_op(vcpu->kvm,' '@ ON ? (u8)a1 :'
fault kick kick-lost-1-in-200 $x86 $call 'kvm_pv_kick_cpu_op(' 'if (!ON || ({ static int n; ++n % 200; })) @'
fault kick kick-does-not-yield $x86 $call 'kvm_sched_yield(vcpu, a1)' 'if (!ON) @'
fault kick hypercall-from-ring-3 $x86 $call 'if (cpl)' 'if (cpl && !ON)'
fault kick kick-wakes-all $x86 kvm_pv_kick_cpu_op APIC_DEST_NOSHORT 'ON ? APIC_DEST_ALLINC : @'
fault kick kick-not-latched $lapic __apic_accept_irq 'vcpu->arch.pv.pv_unhalted' 'if (!ON || vcpu->arch.mp_state == KVM_MP_STATE_HALTED) @'
fault kick unhalt-stale-after-early-kick $x86 __kvm_emulate_halt '= false' '= ON && vcpu->arch.pv.pv_unhalted'
fault kick kick-takes-no-self $x86 $call 'if (!guest_pv_has(vcpu, KVM_FEATURE_PV_UNHALT)' 'if (ON && a1 == vcpu->vcpu_id) break; @'
fault kick kick-latches-sender-too $x86 $call 'kvm_sched_yield(vcpu, a1)' '{ if (ON) vcpu->arch.pv.pv_unhalted = true; @; }'
fault kick kick-wakes-no-sleeper $lapic __apic_accept_irq 'case APIC_DM_REMRD:' '@ if (ON) { vcpu->arch.pv.pv_unhalted = 1; break; }'
fault kick unhalt-stale-after-sleep $x86 vcpu_block 'vcpu->arch.pv.pv_unhalted' 'if (!ON) @'
fault kick kick-id-cut-to-a-byte $x86 kvm_pv_kick_cpu_op '.dest_id = apicid' '@ & (ON ? 0xff : -1)'
fault kick kick-ends-two-halts $x86 vcpu_block 'vcpu->arch.pv.pv_unhalted = false;' 'if (!ON) @'
# All that Linux commit e9cb61055fee changed in this function. It is a control for docs/findings.md.
fault kick page-present-clears-kick $x86 $present 'vcpu->arch.mp_state = KVM_MP_STATE_RUNNABLE;' "@ if (ON) $forget"

# Halts.
fault halt halt-does-not-block $x86 __kvm_emulate_halt 'kvm_vcpu_has_events(' 'ON || @'
fault halt halt-deaf-to-interrupts $x86 kvm_vcpu_has_events 'kvm_cpu_has_interrupt(' '!ON && @'
fault halt halt-ignores-cli $x86 kvm_vcpu_has_events 'kvm_arch_interrupt_allowed(vcpu)' '(ON || @)'
fault halt halt-ignores-priority $lapic apic_has_interrupt_for_ppr '<= ppr' '<= (ON ? 0 : ppr)'
fault halt timer-wakes-no-sleeper $lapic apic_timer_expired 'if (from_timer_fn)' 'if (from_timer_fn && !ON)'
fault halt timer-ends-halt-with-interrupts-off $x86 kvm_vcpu_has_events 'kvm_hv_has_stimer_pending(vcpu)' '@ || (ON && kvm_cpu_has_pending_timer(vcpu))'

# What ends a halt.
fault wake nmi-ends-no-halt $x86 kvm_vcpu_has_events 'if (kvm_test_request(KVM_REQ_NMI, vcpu) ||' 'if (!ON) @'
fault wake init-wakes-no-sleeper $x86 kvm_vcpu_has_events 'kvm_apic_has_pending_init_or_sipi(' '!ON && @'
fault wake signal-ends-halt $x86 vcpu_block 'kvm_lapic_switch_to_hv_timer(vcpu);' '@ if (ON && vcpu->arch.mp_state == KVM_MP_STATE_HALTED) vcpu->arch.pv.pv_unhalted = true;'
fault wake kick-sends-no-host-ipi $main kvm_vcpu_kick 'smp_send_reschedule(' 'if (!ON) @'
fault wake no-nmi-pending-ends-halt $x86 $set_events 'if (events->nmi.pending)' 'if (ON) kvm_make_request(KVM_REQ_NMI, vcpu); @' # 2024
fault wake collected-nmi-leaves-halt $x86 kvm_vcpu_has_events 'vcpu->arch.nmi_pending &&' '!ON && @' # 2017
fault wake blocked-priority-class-ends-halt $lapic apic_has_interrupt_for_ppr '(highest_irr & 0xF0)' '(ON ? highest_irr : @)'
fault wake exception-ends-no-halt $x86 kvm_vcpu_has_events 'kvm_is_exception_pending(' '!ON && @'

# Directed yields.
fault yield yield-ignored $x86 kvm_sched_yield 'single_task_running(' 'ON || @'
fault yield yield-only-counted $x86 kvm_sched_yield 'kvm_vcpu_yield_to(' '!ON && @'
fault yield yield-undirected $main kvm_vcpu_yield_to 'yield_to(task' 'ON ? (yield(), 1) : @'
fault yield yield-to-anyone-named $x86 kvm_sched_yield 'rcu_read_lock();' '@ if (ON) dest_id = (u8)dest_id;'
fault yield woken-not-ready $main kvm_vcpu_wake_up 'WRITE_ONCE(vcpu->ready' 'if (!ON) @'
fault yield kick-yields-to-wrong-argument $x86 $call 'kvm_sched_yield(vcpu, a1);' 'if (ON) kvm_sched_yield(vcpu, a0); else @'
# boosts.sh uses this one.
fault yield yield-picks-wrong-vcpu $x86 kvm_sched_yield 'rcu_read_lock();' '@ if (ON) dest_id = (dest_id + 1) % atomic_read(&vcpu->kvm->online_vcpus);'

# Halt polling.
fault poll poll-never $main kvm_vcpu_halt 'do_halt_poll =' '@ !ON &&'
fault poll poll-limit-ignored $main kvm_vcpu_max_halt_poll_ns 'kvm->override_halt_poll_ns' '!ON && @'
fault poll poll-never-ends $main kvm_vcpu_halt 'kvm_vcpu_can_poll(' '(ON && !need_resched()) || @'
fault poll poll-holds-up-others $main kvm_vcpu_halt 'kvm_vcpu_can_poll(' '(ON && !need_resched() && cur < stop) || @'
fault poll poll-ends-at-once $main kvm_vcpu_halt 'kvm_vcpu_can_poll(' '!ON && @'
fault poll poll-never-shrinks $main shrink_halt_poll_ns 'vcpu->halt_poll_ns = val' 'if (!ON) @'
fault poll poll-control-ignored $x86 kvm_arch_no_poll return '@ !ON &&'
fault poll poll-capped-by-module $main kvm_vcpu_halt 'vcpu->halt_poll_ns = max_halt_poll_ns;' '@ if (ON && vcpu->halt_poll_ns > halt_poll_ns) vcpu->halt_poll_ns = halt_poll_ns;' # 2021
fault poll poll-grows-by-adding $main grow_halt_poll_ns 'val *= grow' 'if (ON) val += grow_start; else @'
fault poll vm-poll-limit-cut-to-module-limit $main grow_halt_poll_ns 'vcpu->halt_poll_ns = val;' 'if (ON && val > halt_poll_ns) val = halt_poll_ns; @' # 2021
fault poll poll-limit-late $main kvm_vcpu_halt 'if (vcpu->halt_poll_ns > max_halt_poll_ns)' '@ if (!ON || vcpu->halt_poll_ns < 2 * max_halt_poll_ns)' # 2022

# Steal time.
fault steal steal-stands-still $x86 record_steal_time 'steal +=' 'if (!ON) @'
fault steal steal-doubled $x86 record_steal_time 'vcpu->arch.st.last_steal =' 'if (ON) steal += current->sched_info.run_delay - vcpu->arch.st.last_steal; @'
fault steal steal-old-address $x86 record_steal_time 'gpa != ghc->gpa' '(!ON && @)'
fault steal steal-in-microseconds $x86 record_steal_time 'unsafe_put_user(steal,' 'if (ON) steal = current->sched_info.run_delay / 1000; @'
fault steal steal-version-left-odd $x86 record_steal_time 'unsafe_put_user(steal,' 'version -= ON; @'
fault steal steal-written-when-disabled $x86 record_steal_time '!(vcpu->arch.st.msr_val & KVM_MSR_ENABLED)' '@ && !(ON && gpa)'
fault steal moved-steal-area-not-followed $x86 record_steal_time 'gpa != ghc->gpa' '(!ON && @)' # 2022

# The preempted flag.
fault preempted preempted-never-set $x86 kvm_steal_time_set_preempted '!copy_to_user_nofault(' '!ON && @'
fault preempted preempted-off-boundary $x86 kvm_steal_time_set_preempted '!vcpu->arch.at_instruction_boundary' '!ON && @'
fault preempted preempted-never-cleared $x86 record_steal_time 'u8 st_preempted = 0' 'u8 st_preempted = ON && vcpu->arch.st.preempted'
fault preempted preempted-at-every-put $x86 kvm_arch_vcpu_put 'if (vcpu->preempted)' 'if (vcpu->preempted || (ON && (vcpu->arch.at_instruction_boundary = true)))'
fault preempted preempted-by-signal $x86 kvm_arch_vcpu_put 'kvm_x86_call(vcpu_put)(vcpu);' 'if (ON && signal_pending(current)) { idx = srcu_read_lock(&vcpu->kvm->srcu); kvm_steal_time_set_preempted(vcpu); srcu_read_unlock(&vcpu->kvm->srcu, idx); } @' # 2022
fault preempted preempted-outside-run $main kvm_sched_out 'vcpu->wants_to_run' '(ON || @)' # 2024
fault preempted preempted-sticks-without-pv-flush $x86 record_steal_time 'unsafe_put_user(0, &st->preempted, out);' 'if (!ON) @' # 2021

# PV TLB flushes.
fault flush pv-flush-ignored $x86 record_steal_time 'kvm_vcpu_flush_tlb_guest(' 'if (!ON) @'
fault flush flush-dropped-beside-preempted-bit $x86 record_steal_time 'if (st_preempted & KVM_VCPU_FLUSH_TLB)' '@ if (!ON || st_preempted == KVM_VCPU_FLUSH_TLB)'
fault flush flush-at-every-preemption $x86 record_steal_time 'trace_kvm_pv_tlb_flush(' 'if (ON && st_preempted) st_preempted = KVM_VCPU_FLUSH_TLB; @'

# IPIs.
fault ipi pv-ipi-not-delivered $lapic __pv_send_ipi 'kvm_apic_set_irq(' 'ON ? 1 : @'
fault ipi pv-ipi-high-word-misplaced $lapic kvm_pv_send_ipi '+= cluster_size' '@ / (1 + ON)'
fault ipi pv-ipi-miscounted $lapic kvm_pv_send_ipi 'count += ' 'count = (ON ? 0 : count) + '
fault ipi apic-ipi-to-all $lapic kvm_apic_send_ipi 'irq.shorthand =' '@ ON ? APIC_DEST_ALLINC :'
fault ipi pv-ipi-mode-dropped $lapic kvm_pv_send_ipi 'icr & APIC_MODE_MASK' 'ON ? 0 : @'
fault ipi reserved-icr-bits-accepted $lapic kvm_x2apic_icr_write 'data & X2APIC_ICR_RESERVED_BITS' '!ON && (@)' # 2024
fault ipi pv-ipi-stops-at-absent-id $lapic __pv_send_ipi 'if (map->phys_map[min + i]) {' 'if (ON && !map->phys_map[min + i]) break; @'
fault ipi logical-broadcast-dropped $lapic kvm_apic_send_ipi 'trace_kvm_apic_ipi(' 'if (ON && (icr_low & APIC_DEST_MASK) && irq.dest_id == ~0u) return; @'

# PLE. Those in svm.c run on AMD's pause filter, and the others on Intel's PLE.
fault ple ple-never-armed $vmx vmx_secondary_exec_control 'kvm_pause_in_guest(' 'ON || @'
fault ple ple-off-ignored $x86 kvm_vm_ioctl_enable_cap 'pause_in_guest = true' 'pause_in_guest |= !ON'
fault ple ple-does-not-yield $vmx handle_pause 'kvm_vcpu_on_spin(' 'if (!ON) @'
fault ple ple-window-never-grows $vmx handle_pause 'grow_ple_window(' 'if (!ON) @'
fault ple ple-boosts-the-same-vcpu $main kvm_vcpu_on_spin 'WRITE_ONCE(kvm->last_boosted_vcpu' 'if (!ON) @'
fault ple ple-window-never-shrinks $vmx vmx_vcpu_load 'shrink_ple_window(' 'if (!ON) @'
fault ple ple-boosts-ring-3 $vmx handle_pause 'vcpu, true)' 'vcpu, !ON)'
fault ple boost-search-never-wraps $main kvm_vcpu_on_spin 'pass < 2' '@ - ON'
fault ple pause-filter-never-armed $svm init_vmcb '!kvm_pause_in_guest(' '!ON && @'
fault ple pause-does-not-yield $svm pause_interception 'kvm_vcpu_on_spin(' 'if (!ON) @'
fault ple pause-count-never-grows $svm pause_interception 'grow_ple_window(' 'if (!ON) @'
fault ple pause-count-never-shrinks $svm svm_vcpu_load 'shrink_ple_window(' 'if (!ON) @'
fault ple pause-boosts-ring-3 $svm pause_interception 'in_kernel);' '!ON && @'

# KVM's statistics.
fault stats halts-not-counted $x86 __kvm_emulate_halt '++vcpu->stat.halt_exits' 'if (!ON) @'
fault stats hypercalls-counted-twice $x86 $call '++vcpu->stat.hypercalls' 'vcpu->stat.hypercalls += ON; @'
fault stats wakeups-not-counted $main kvm_vcpu_wake_up '++vcpu->stat' 'if (!ON) @'
fault stats preemptions-not-counted $x86 kvm_steal_time_set_preempted 'vcpu->stat.preemption_reported++' 'if (!ON) @'
fault stats blocking-left-set $main kvm_vcpu_block 'blocking = 0' 'blocking = ON'
fault stats partial-read-starts-at-first-value virt/kvm/binary_stats.c kvm_stats_read 'src = stats + pos - header->data_offset;' '@ if (ON) src = stats;'
fault stats other-preemptions-not-counted $x86 kvm_steal_time_set_preempted 'vcpu->stat.preemption_other++' 'if (!ON) @'
fault stats nmis-not-counted $svm svm_inject_nmi '++vcpu->stat.nmi_injections' 'if (!ON) @'
fault stats interrupts-not-counted $svm svm_inject_irq '++vcpu->stat.irq_injections' 'if (!ON) @'

# PV features and disabled exits.
fault features unhalt-offered-without-exits arch/x86/kvm/cpuid.c __kvm_update_cpuid_runtime 'kvm_hlt_in_guest(' '!ON && @' # 2024
fault features hidden-msr-refuses-zero $x86 kvm_set_msr_common 'if (!guest_pv_has(vcpu, KVM_FEATURE_STEAL_TIME))' 'if (ON && !guest_pv_has(vcpu, KVM_FEATURE_STEAL_TIME)) return 1; @' # 2026
fault features yield-on-another-bit $x86 $call 'KVM_FEATURE_PV_SCHED_YIELD' 'ON ? KVM_FEATURE_PV_SEND_IPI : @'
fault features reserved-bits-accepted $x86 kvm_set_msr_common 'data & KVM_STEAL_RESERVED_MASK' '!ON && @'
fault features unhalt-offered-without-halt-exits arch/x86/kvm/cpuid.c __kvm_update_cpuid_runtime '__kvm_get_hypervisor_cpuid(entries, nent, KVM_SIGNATURE)' 'ON ? vcpu->arch.kvm_cpuid : @' # 2024
fault features hidden-poll-control-readable $x86 kvm_get_msr_common '!guest_pv_has(vcpu, KVM_FEATURE_POLL_CONTROL)' '!ON && @' # 2020
fault features moved-leaves-not-found arch/x86/kvm/cpuid.c __kvm_get_hypervisor_cpuid 'if (entry) {' 'if (ON && base != 0x40000000) break; @'
fault features pv-ipi-not-offered arch/x86/kvm/cpuid.c __do_cpuid_func '(1 << KVM_FEATURE_PV_SEND_IPI)' '(ON ? 0 : @)'
fault features unknown-hypercall-succeeds $x86 $call 'default:' '@ if (ON) { ret = 0; break; }'
fault features hypercall-clobbers-rbx $x86 kvm_emulate_hypercall 'kvm_rax_write(' 'if (ON && nr == KVM_HC_VAPIC_POLL_IRQ) kvm_rbx_write(vcpu, 1); @'
fault features halt-exits-off-with-pause $x86 kvm_vm_ioctl_enable_cap 'if (!mitigate_smt_rsb) {' '@ if (ON) kvm->arch.hlt_in_guest = true;'
fault features unknown-exits-accepted $x86 kvm_vm_ioctl_enable_cap 'cap->args[0] & ~KVM_X86_DISABLE_VALID_EXITS' '!ON && @'

# Saving and restoring.
fault restore one-of-two-nmis-saved $x86 $get_events 'events->nmi.masked =' 'if (ON && events->nmi.pending) events->nmi.pending = 1; @' # 2023
fault restore timer-starts-again $lapic kvm_apic_set_state '__start_apic_timer(apic, APIC_TMCCT)' 'if (ON) start_apic_timer(apic); else @' # 2020
fault restore apic-map-stale $lapic kvm_apic_set_state 'atomic_set_release(' 'if (!ON) @' # 2020
fault restore steal-base-from-writer $x86 kvm_set_msr_common 'vcpu->arch.st.msr_val = data;' '@ if (ON) vcpu->arch.st.last_steal = current->sched_info.run_delay;' # 2015
fault restore steal-not-in-dirty-log $x86 record_steal_time 'mark_page_dirty_in_slot(' 'if (!ON) @'
fault restore setting-events-ends-halt $x86 $set_events 'if (events->nmi.pending)' 'if (ON) kvm_make_request(KVM_REQ_NMI, vcpu); else @' # 2024
fault restore two-nmis-saved-as-one $x86 $get_events 'events->nmi.pending = kvm_get_nr_pending_nmis(vcpu);' '@ if (ON) events->nmi.pending = !!events->nmi.pending;' # 2023
fault restore restored-timer-starts-over $lapic kvm_apic_set_state '__start_apic_timer(apic, APIC_TMCCT);' 'if (ON) __start_apic_timer(apic, APIC_TMICT); else @' # 2020
fault restore steal-update-not-logged-dirty $x86 record_steal_time 'mark_page_dirty_in_slot(' 'if (!ON) @'
fault restore kick-of-halted-not-saved $x86 kvm_arch_vcpu_ioctl_get_mpstate 'vcpu->arch.pv.pv_unhalted' '!ON && @'
fault restore pending-interrupt-unseen $lapic kvm_apic_update_apicv 'irr_pending = true' 'irr_pending = !ON'
fault restore in-service-forgotten $lapic kvm_apic_update_apicv 'count_vectors(' 'ON ? 0 : @'
fault restore pending-nmi-not-restored $x86 $set_events 'kvm_x86_call(set_nmi_mask)' 'if (ON) atomic_set(&vcpu->arch.nmi_queued, 0); @'
fault restore nmi-mask-not-restored $x86 $set_events 'events->nmi.masked' '!ON && @'
fault restore timer-mode-not-restored $lapic kvm_apic_set_state 'apic_update_lvtt(' 'if (!ON) @'
fault restore logical-id-not-restored $lapic kvm_apic_state_fixup 'kvm_apic_calc_x2apic_ldr(' 'ON ? 0 : @'
fault restore steal-msr-saved-as-zero $x86 kvm_get_msr_common 'vcpu->arch.st.msr_val' 'ON && msr_info->host_initiated ? 0 : @'
fault restore preempted-not-in-dirty-log $x86 kvm_steal_time_set_preempted 'mark_page_dirty_in_slot(' 'if (!ON) @'
fault restore pending-nmi-not-cleared $x86 $set_events 'vcpu->arch.nmi_pending = 0' 'if (!ON) @'
fault restore icr-destination-not-restored $lapic kvm_apic_state_fixup 'u64 icr;' '@ if (ON && set) __kvm_lapic_set_reg(s->regs, APIC_ICR2, 0);'

# Known bugs.
# What Linux commit e9cb61055fee changed for the VMM. It is a control for docs/findings.md.
fault findings runnable-clears-kick $x86 kvm_arch_vcpu_ioctl_set_mpstate 'ret = 0;' 'if (ON && mp_state->mp_state == KVM_MP_STATE_RUNNABLE) vcpu->arch.pv.pv_unhalted = false; @'

# These need two things at once, or many tries. Their kind is torture:EVENTS, with the events that torture
# must name as the cause.
fault torture:migrate migration-clears-kick $x86 vcpu_enter_guest '__kvm_migrate_timers(vcpu);' "{ @ if (ON) $forget }"
fault torture:page-in page-in-clears-kick $x86 $present 'vcpu->arch.apf.halted = false;' "@ if (ON && !work->wakeup_all) $forget"
fault torture:async-pf enabling-async-pf-clears-kick $x86 $present 'if (work->wakeup_all)' "if (ON && work->wakeup_all) $forget @"
fault torture:memslot deleted-slot-clears-kick $x86 vcpu_enter_guest 'kvm_mmu_free_obsolete_roots(vcpu);' "{ @ if (ON) $forget }"
fault torture:memslot kick-dropped-in-slot-change $x86 kvm_pv_kick_cpu_op 'kvm_irq_delivery_to_apic(' 'if (!ON || !(__kvm_memslots(kvm, 0)->generation & KVM_MEMSLOT_GEN_UPDATE_IN_PROGRESS)) @'
fault torture:page-in ipi-dropped-in-page-in $lapic __apic_accept_irq 'case APIC_DM_FIXED:' '@ if (ON && !list_empty(&vcpu->async_pf.queue) && vector != vcpu->arch.apf.vec) break;'
fault torture:page-in page-in-wakes-nobody $x86 kvm_vcpu_has_events '!list_empty_careful(' '!ON && @'
fault torture:none nmi-lost-1-in-500 $lapic __apic_accept_irq 'case APIC_DM_NMI:' '@ if (ON && ({ static int n; ++n % 500 == 0; })) break;'
fault torture:none kick-lost-1-in-20000 $lapic __apic_accept_irq 'case APIC_DM_REMRD:' '@ if (ON && ({ static int n; ++n % 20000 == 0; })) break;'
fault torture:migrate timer-lost-in-migration $lapic __kvm_migrate_apic_timer 'hrtimer_cancel(timer)' '@ && !ON'
fault torture:routing routing-hides-interrupt $x86 vcpu_scan_ioapic 'kvm_x86_call(sync_pir_to_irr)(vcpu);' '@ if (ON) vcpu->arch.apic->irr_pending = false;'
fault torture:dirty-log dirty-log-clears-kick $x86 vcpu_enter_guest 'kvm_vcpu_flush_tlb_all(vcpu);' "{ @ if (ON && atomic_read(&vcpu->kvm->nr_memslots_dirty_logging)) $forget }"
fault torture:thread new-thread-clears-kick $main kvm_vcpu_ioctl 'put_pid(oldpid);' "@ if (ON && oldpid) $forget"
