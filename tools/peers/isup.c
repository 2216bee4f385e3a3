#include "isup.h"

#include <stdio.h>
#include <string.h>

#include <libss7.h>

enum {
    CICS = 1 << 14,
    MAX_RANGE = 255,
    SERVICE_ISUP = 5,
    TYPE_IAM = 0x01,
    TYPE_UCIC = 0x2e,
    LOCATION_IDENTIFICATION = 13,
    CALL_FLAGS = ISUP_CALL_CONNECTED | ISUP_CALL_PENDING,
};

/* libss7 originates neither COT, CCR, CVT and CQM nor anything malformed. So `raw` queues a
 * stand-in, and its octets are replaced once MTP2 has numbered it. The stand-in is a UCIC on a
 * reserved circuit, or for an IAM a real one, so that libss7 expects the replies. */
enum { RAW_FIRST_CIC = 0xf00, RAW_MESSAGES = 128 };

static struct raw {
    int cic, length;
    uint8_t octets[260];
} raws[RAW_MESSAGES];

static struct circuit {
    struct isup_call *call;
    const struct raw *raw_iam;
    bool awaiting_cot;
} circuits[CICS];

/* What this switch says of each circuit in a CQR. Unlike libss7's calls, it outlasts the link set. */
enum { INCOMING = 0x04, OUTGOING = 0x08, IDLE = 0x0c, LOCAL = 0x01, REMOTE = 0x02, HARDWARE_SHIFT = 4 };

static struct view {
    uint8_t call, blocking;
} views[CICS];

static struct ss7 *stack;
static unsigned far_end;
static int cic_offset;
static bool answering, linkset_up;

static void on_text(struct ss7 *ss7, char *text) { fputs(text, stderr); }

static void on_not_in_service(struct ss7 *ss7, int cic, unsigned dpc) { event("NOT_IN_SERVICE cic=%d", cic); }

static int on_hangup(struct ss7 *ss7, int cic, unsigned dpc, int cause, int action)
{
    event("HANGUP cic=%d cause=%d action=%d", cic, cause, action);
    return SS7_CIC_IDLE;
}

static void on_call_freed(struct ss7 *ss7, struct isup_call *call, int lock)
{
    for (int cic = 0; cic < CICS; cic++)
        if (circuits[cic].call == call)
            circuits[cic].call = NULL;
}

void isup_attach(struct ss7 *ss7, int variant, unsigned far_point_code, bool answer_calls)
{
    stack = ss7;
    far_end = far_point_code;
    answering = answer_calls;
    /* The MTP2 header, the service information octet and the routing label come first. */
    cic_offset = 3 + 1 + (variant == SS7_ANSI ? 7 : 4);
    ss7_set_message(on_text);
    ss7_set_error(on_text);
    ss7_set_hangup(on_hangup);
    ss7_set_call_null(on_call_freed);
    ss7_set_notinservice(on_not_in_service);
}

static struct isup_call *call_on(int cic)
{
    if (!circuits[cic].call)
        circuits[cic].call = isup_new_call(stack, cic, far_end, 0);
    return circuits[cic].call;
}

/* Reports a message after which libss7 may have no more use for the call. */
static void settle(const char *name, int cic, struct isup_call *call)
{
    event("%s cic=%d", name, cic);
    circuits[cic].call = isup_free_call_if_clear(stack, call);
}

static void answer(struct isup_call *call)
{
    if (answering) {
        isup_acm(stack, call);
        isup_anm(stack, call);
    }
}

static void on_iam(const ss7_event_iam *iam)
{
    struct circuit *circuit = &circuits[iam->cic];

    event("IAM cic=%d called=%s called_nature=%d calling=%s calling_nature=%d presentation=%d screening=%d "
          "category=%d oli=%d charge=%s charge_nature=%d generic=%s generic_type=%d jip=%s continuity=%d",
          iam->cic, iam->called_party_num, iam->called_nai, iam->calling_party_num, iam->calling_nai,
          iam->presentation_ind, iam->screening_ind, iam->calling_party_cat, iam->oli_ani2, iam->charge_number,
          iam->charge_nai, iam->gen_dig_number, iam->gen_dig_type, iam->jip_number, iam->cot_check_required);
    circuit->call = iam->call;
    views[iam->cic].call = INCOMING;
    circuit->awaiting_cot = iam->cot_check_required || iam->cot_performed_on_previous_cic;
    if (!circuit->awaiting_cot)
        answer(iam->call);
}

static void on_group_message(ss7_event_cicrange *group, const char *name)
{
    unsigned char states[MAX_RANGE] = { 0 };

    event("%s cic=%d last=%d hardware=%d", name, group->startcic, group->endcic, group->type == 1);
    switch (group->e) {
    case ISUP_EVENT_GRS:
        for (int cic = group->startcic; cic <= group->endcic && cic < CICS; cic++)
            if (circuits[cic].call)
                isup_clear_callflags(stack, circuits[cic].call, CALL_FLAGS);
        isup_gra(stack, group->call, group->endcic, states);
        break;
    case ISUP_EVENT_CGB: isup_cgba(stack, group->call, group->endcic, group->status); break;
    case ISUP_EVENT_CGU: isup_cgua(stack, group->call, group->endcic, group->status); break;
    case ISUP_EVENT_CQM:
        for (int cic = group->startcic; cic <= group->endcic && cic < CICS; cic++)
            states[cic - group->startcic] = (views[cic].call ? views[cic].call : IDLE) | views[cic].blocking;
        isup_cqr(stack, group->startcic, group->endcic, far_end, states);
        break;
    }
    circuits[group->startcic].call = isup_free_call_if_clear(stack, group->call);
}

static void note_group(const ss7_event_cicrange *group, int side, bool blocked)
{
    int bit = side << (group->type == 1 ? HARDWARE_SHIFT : 0);

    for (int cic = group->startcic; cic <= group->endcic && cic < CICS; cic++)
        if (group->status[cic - group->startcic])
            views[cic].blocking = blocked ? views[cic].blocking | bit : views[cic].blocking & ~bit;
}

static void note_event(const ss7_event *e)
{
    switch (e->e) {
    case ISUP_EVENT_REL: views[e->rel.cic].call = 0; break;
    case ISUP_EVENT_RLC: views[e->rlc.cic].call = 0; break;
    case ISUP_EVENT_RSC: views[e->rsc.cic] = (struct view){ 0 }; break;
    case ISUP_EVENT_GRS:
    case ISUP_EVENT_GRA:
        for (int cic = e->grs.startcic; cic <= e->grs.endcic && cic < CICS; cic++)
            views[cic] = (struct view){ 0 };
        break;
    case ISUP_EVENT_BLO: views[e->blo.cic].blocking |= REMOTE; break;
    case ISUP_EVENT_UBL: views[e->ubl.cic].blocking &= ~REMOTE; break;
    case ISUP_EVENT_BLA: views[e->bla.cic].blocking |= LOCAL; break;
    case ISUP_EVENT_UBA: views[e->uba.cic].blocking &= ~LOCAL; break;
    case ISUP_EVENT_CGB: note_group(&e->cgb, REMOTE, true); break;
    case ISUP_EVENT_CGU: note_group(&e->cgu, REMOTE, false); break;
    case ISUP_EVENT_CGBA: note_group(&e->cgba, LOCAL, true); break;
    case ISUP_EVENT_CGUA: note_group(&e->cgua, LOCAL, false); break;
    }
}

static void on_event(ss7_event *e)
{
    note_event(e);
    switch (e->e) {
    case SS7_EVENT_UP: linkset_up = true; event("LINKSET_UP"); break;
    case SS7_EVENT_DOWN:
        linkset_up = false;
        memset(circuits, 0, sizeof circuits);
        event("LINKSET_DOWN");
        break;
    case ISUP_EVENT_IAM: on_iam(&e->iam); break;
    case ISUP_EVENT_COT:
        event("COT cic=%d passed=%d", e->cot.cic, e->cot.passed);
        if (e->cot.passed && circuits[e->cot.cic].awaiting_cot)
            answer(e->cot.call);
        circuits[e->cot.cic].awaiting_cot = false;
        break;
    case ISUP_EVENT_CCR:
        event("CCR cic=%d", e->ccr.cic);
        circuits[e->ccr.cic].call = e->ccr.call;
        isup_lpa(stack, e->ccr.cic, far_end);
        break;
    case ISUP_EVENT_ACM: event("ACM cic=%d", e->acm.cic); break;
    case ISUP_EVENT_ANM: event("ANM cic=%d", e->anm.cic); break;
    case ISUP_EVENT_CPG: event("CPG cic=%d event=%d", e->cpg.cic, e->cpg.event); break;
    case ISUP_EVENT_SUS: event("SUS cic=%d network=%d", e->sus.cic, e->sus.network_isdn_indicator); break;
    case ISUP_EVENT_RES: event("RES cic=%d", e->res.cic); break;
    case ISUP_EVENT_REL:
        event("REL cic=%d cause=%d", e->rel.cic, e->rel.cause);
        isup_rlc(stack, e->rel.call);
        circuits[e->rel.cic].call = isup_free_call_if_clear(stack, e->rel.call);
        break;
    case ISUP_EVENT_RLC:
        isup_clear_callflags(stack, e->rlc.call, CALL_FLAGS);
        settle("RLC", e->rlc.cic, e->rlc.call);
        break;
    case ISUP_EVENT_RSC: isup_rlc(stack, e->rsc.call); settle("RSC", e->rsc.cic, e->rsc.call); break;
    case ISUP_EVENT_BLO: isup_bla(stack, e->blo.call); settle("BLO", e->blo.cic, e->blo.call); break;
    case ISUP_EVENT_UBL: isup_uba(stack, e->ubl.call); settle("UBL", e->ubl.cic, e->ubl.call); break;
    case ISUP_EVENT_CVT: isup_cvr(stack, e->cvt.cic, far_end); settle("CVT", e->cvt.cic, e->cvt.call); break;
    case ISUP_EVENT_LPA: settle("LPA", e->lpa.cic, e->lpa.call); break;
    case ISUP_EVENT_BLA: settle("BLA", e->bla.cic, e->bla.call); break;
    case ISUP_EVENT_UBA: settle("UBA", e->uba.cic, e->uba.call); break;
    case ISUP_EVENT_UCIC: settle("UCIC", e->ucic.cic, e->ucic.call); break;
    case ISUP_EVENT_GRS: on_group_message(&e->grs, "GRS"); break;
    case ISUP_EVENT_GRA: on_group_message(&e->gra, "GRA"); break;
    case ISUP_EVENT_CGB: on_group_message(&e->cgb, "CGB"); break;
    case ISUP_EVENT_CGU: on_group_message(&e->cgu, "CGU"); break;
    case ISUP_EVENT_CGBA: on_group_message(&e->cgba, "CGBA"); break;
    case ISUP_EVENT_CGUA: on_group_message(&e->cgua, "CGUA"); break;
    case ISUP_EVENT_CQM: on_group_message(&e->cqm, "CQM"); break;
    case MTP2_LINK_UP: event("LINK_UP"); break;
    case MTP2_LINK_DOWN: event("LINK_DOWN"); break;
    default: event("OTHER code=%d", e->e);
    }
}

void isup_poll(void)
{
    ss7_schedule_run(stack);
    for (ss7_event *e; (e = ss7_check_event(stack));)
        on_event(e);
}

static bool given(const char *word) { return strcmp(word, "-") != 0; }

static void send_iam(int cic, char *const *word)
{
    struct isup_call *call = call_on(cic);

    circuits[cic].raw_iam = NULL;
    views[cic].call = OUTGOING;
    isup_set_called(call, word[0], strlen(word[0]) == 10 ? SS7_NAI_NATIONAL : SS7_NAI_SUBSCRIBER, stack);
    if (given(word[1]))
        isup_set_calling(call, word[1], SS7_NAI_NATIONAL, SS7_PRESENTATION_ALLOWED, SS7_SCREENING_NETWORK_PROVIDED);
    if (given(word[2]))
        isup_set_calling_party_category(call, number(word[2], 0, 255));
    isup_set_oli(call, given(word[3]) ? number(word[3], 0, 99) : -1);
    if (given(word[4]))
        isup_set_charge(call, word[4], SS7_ANI_CALLING_PARTY_NATIONAL_NUMBER, 1);
    if (given(word[5]))
        isup_set_gen_digits(call, word[5], LOCATION_IDENTIFICATION, 0);
    if (given(word[6]))
        isup_set_jip_digits(call, word[6]);
    isup_iam(stack, call);
}

static bool send_raw(int cic, const char *hex)
{
    static unsigned next;
    int index = next++ % RAW_MESSAGES;
    struct raw *raw = &raws[index];

    *raw = (struct raw){ .cic = cic, .length = strlen(hex) / 2 };
    if (strlen(hex) % 2 || raw->length > (int)sizeof raw->octets)
        return false;
    for (int i = 0; i < raw->length; i++)
        if (sscanf(hex + 2 * i, "%2hhx", &raw->octets[i]) != 1)
            return false;
    if (raw->octets[0] == TYPE_IAM) {
        circuits[cic].raw_iam = raw;
        views[cic].call = OUTGOING;
        isup_set_called(call_on(cic), "0", SS7_NAI_UNKNOWN, stack);
        isup_iam(stack, call_on(cic));
    } else {
        isup_ucic(stack, RAW_FIRST_CIC + index, far_end);
    }
    return true;
}

int isup_substitute(uint8_t *unit, int length)
{
    uint8_t *message = unit + cic_offset;
    const struct raw *raw = NULL;

    if (length < cic_offset + 3 || (unit[3] & 15) != SERVICE_ISUP)
        return length;
    int cic = (message[0] | message[1] << 8) % CICS;
    if (message[2] == TYPE_IAM)
        raw = circuits[cic].raw_iam;
    else if (message[2] == TYPE_UCIC && cic >= RAW_FIRST_CIC && cic < RAW_FIRST_CIC + RAW_MESSAGES)
        raw = &raws[cic - RAW_FIRST_CIC];
    if (!raw)
        return length;
    message[0] = raw->cic;
    message[1] = raw->cic >> 8;
    memcpy(message + 2, raw->octets, raw->length);
    length = cic_offset + 2 + raw->length;
    unit[2] = length - 3 > 63 ? 63 : length - 3;
    return length;
}

bool isup_command(const struct command *c)
{
    unsigned char every_circuit[MAX_RANGE];

    if (!linkset_up || c->count < 2)
        return false;
    int cic = number(c->word[1], 0, CICS - 1);
    const char *argument = c->word[2];
    bool hardware = c->count == 4 && !strcmp(c->word[3], "1");
    memset(every_circuit, 1, sizeof every_circuit);

    if (command_is(c, "raw", 2)) return send_raw(cic, argument);
    else if (command_is(c, "iam", 8)) send_iam(cic, c->word + 2);
    else if (command_is(c, "acm", 1)) isup_acm(stack, call_on(cic));
    else if (command_is(c, "cpg", 1)) isup_cpg(stack, call_on(cic), CPG_EVENT_ALERTING);
    else if (command_is(c, "anm", 1)) isup_anm(stack, call_on(cic));
    else if (command_is(c, "sus", 1)) isup_sus(stack, call_on(cic), 1);
    else if (command_is(c, "res", 1)) isup_res(stack, call_on(cic), 1);
    else if (command_is(c, "rel", 2)) isup_rel(stack, call_on(cic), number(argument, 0, 127));
    else if (command_is(c, "rsc", 1)) isup_rsc(stack, call_on(cic));
    else if (command_is(c, "blo", 1)) isup_blo(stack, call_on(cic));
    else if (command_is(c, "ubl", 1)) isup_ubl(stack, call_on(cic));
    else if (command_is(c, "grs", 2)) isup_grs(stack, call_on(cic), number(argument, cic, cic + 31));
    else if (command_is(c, "cgb", 2 + hardware))
        isup_cgb(stack, call_on(cic), number(argument, cic, cic + 31), every_circuit, hardware);
    else if (command_is(c, "cgu", 2 + hardware))
        isup_cgu(stack, call_on(cic), number(argument, cic, cic + 31), every_circuit, hardware);
    else if (command_is(c, "forget", 1)) views[cic].call = 0;
    else return false;
    return true;
}
