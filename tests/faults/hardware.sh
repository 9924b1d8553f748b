# shellcheck shell=sh disable=SC2086,SC2154 # list.sh names the files
# What processors do that no emulator does, planted in Linux 6.12's KVM as faults are. Each line is:
#   imitate FEATURE FILE FUNCTION TEXT EDIT
# ON is true while KVM's parameter imitate_FEATURE is. A feature can have several lines.

# AMD's virtual NMI: the processor holds one pending NMI, and delivers it once it can. No guest here
# takes an SMI, so that count is free to stand for the bit in the VMCB.
held='vcpu->arch.smi_count'
inject=kvm_check_and_inject_events
imitate vnmi $x86 process_nmi 'kvm_x86_call(is_vnmi_pending)(vcpu)' "@ || $held"
imitate vnmi $x86 process_nmi 'kvm_x86_call(set_vnmi_pending)(vcpu)' \
    "@ || (ON && !$held && ({ ++vcpu->stat.nmi_injections; kvm_make_request(KVM_REQ_EVENT, vcpu); $held = 1; }))"
imitate vnmi $x86 kvm_get_nr_pending_nmis 'vcpu->arch.nmi_pending' "$held + @"
imitate vnmi $x86 $inject 'if (vcpu->arch.nmi_pending) {' \
    "if ($held && !can_inject) { r = -EBUSY; goto out; } vcpu->arch.nmi_pending += $held; @"
imitate vnmi $x86 $inject 'if (kvm_cpu_has_injectable_intr(vcpu)) {' \
    "if ($held && !vcpu->arch.nmi_pending) { $held = 0; --vcpu->stat.nmi_injections; } vcpu->arch.nmi_pending -= $held; @"

# AMD's idle-HLT intercept: no HLT exits while the processor holds an NMI.
imitate idle_hlt $svm svm_vcpu_run 'sync_lapic_to_cr8(vcpu);' \
    "@ if (ON && !kvm_hlt_in_guest(vcpu->kvm)) ($held ? svm_clr_intercept : svm_set_intercept)(svm, INTERCEPT_HLT);"

# AVIC: an interrupt for a sleeper raises no request, none is counted as injected, and a logical
# broadcast wakes no sleeper.
send='kvm_irq_delivery_to_apic('
imitate avic $svm svm_complete_interrupt_delivery 'kvm_make_request(KVM_REQ_EVENT, vcpu);' \
    'if (ON && kvm_vcpu_is_blocking(vcpu)) { kvm_vcpu_wake_up(vcpu); return; } @'
imitate avic $x86 vcpu_enter_guest 'bool req_immediate_exit = false;' '@ if (ON) kvm_make_request(KVM_REQ_EVENT, vcpu);'
imitate avic $svm svm_inject_irq 'svm->vmcb->control.event_inj =' 'if (ON) --vcpu->stat.irq_injections; @'
imitate avic $lapic kvm_apic_send_ipi $send 'if (ON && !irq.delivery_mode && (icr_low & APIC_DEST_MASK) && irq.dest_id == ~0u) {
    struct kvm_vcpu *to; unsigned long i;
    kvm_for_each_vcpu(i, to, apic->vcpu->kvm) { kvm_lapic_set_irr(irq.vector, to->arch.apic); if (!kvm_vcpu_is_blocking(to)) kvm_vcpu_kick(to); }
    return; } @'

# Intel's IPI virtualization: KVM hears of an IPI only if it ends a halt, and never kicks for one.
imitate ipiv $lapic kvm_apic_send_ipi $send 'struct kvm_vcpu *target = kvm_get_vcpu_by_id(apic->vcpu->kvm, irq.dest_id);
    if (ON && target && !irq.delivery_mode && !irq.shorthand && !(icr_low & APIC_DEST_MASK)) {
    kvm_lapic_set_irr(irq.vector, target->arch.apic); kvm_make_request(KVM_REQ_EVENT, target); smp_mb();
    if (target->mode == IN_GUEST_MODE) arch_smp_send_reschedule(target->cpu);
    if (kvm_x86_call(get_if_flag)(target) && (irq.vector & 0xf0) > kvm_lapic_get_reg(target->arch.apic, APIC_PROCPRI)) kvm_vcpu_wake_up(target);
    return; } @'

# APICv before Linux 5.18: the processor reads the ICR without its destination.
imitate old_apicv $lapic kvm_lapic_msr_read 'kvm_x2apic_icr_read(apic)' '@ & (ON ? 0xffffffff : ~0ull)'

# Bochs has a pause filter without a threshold, and this kernel is too old for setcpuid. It is always on.
imitate threshold $svm svm_hardware_setup '!boot_cpu_has(X86_FEATURE_PFTHRESHOLD)' '0 && @'
