/* Dense nodes go last, trees are peeled off first, and the rest is ordered by approximate minimum
 * degree (Amestoy, Davis and Duff, 1996). */
#include "ordering.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A node starts as a variable. Eliminating it makes it an element: the clique of its neighbours. */
typedef struct {
    int start, length;  /* its list in the pool: a variable's neighbours, an element's variables */
    int elements;       /* how many of a variable's neighbours, at the front, are elements */
    int weight;         /* indistinguishable variables that it stands for; 0 if no longer a variable */
    int degree;         /* a variable's approximate degree; an element's weight, 0 once absorbed */
    int outside;        /* an element's weight outside the newest element */
    int mark;           /* the last pivot that reached it */
    int next, previous; /* in its degree's list; while out of it, hash chain and hash */
    int next_member, last_member;
    int compared; /* the last variable whose list was seen to hold it */
} mb_node;

typedef struct {
    int n, ordered, remaining, lowest_degree;
    mb_node *node;
    int *order, *with_degree, *with_hash, *pool;
    size_t used, capacity;
} mb_graph;

static int graph_reserve(mb_graph *g, size_t more) {
    size_t capacity = g->used + more + g->capacity / 2 + 1;
    int *pool;
    if (g->pool && g->used + more <= g->capacity) return 0;
    if (capacity > INT_MAX / sizeof(int)) return 1;
    pool = realloc(g->pool, capacity * sizeof(int));
    if (!pool) return 1;
    g->pool = pool;
    g->capacity = capacity;
    return 0;
}

static void graph_drop_repeated_edges(mb_graph *g) {
    for (int i = 0; i < g->n; i++) {
        mb_node *v = &g->node[i];
        int *list = g->pool + v->start, kept = 0;
        for (int k = 0; k < v->length; k++) {
            if (g->node[list[k]].compared == i) continue;
            g->node[list[k]].compared = i;
            list[kept++] = list[k];
        }
        v->length = v->degree = kept;
    }
}

static int graph_build(mb_graph *g, const int *column_start, const int *rows, const int *column_of) {
    mb_node *node = g->node;
    if (graph_reserve(g, 2 * (size_t)column_start[g->n])) return 1;
    for (int j = 0; j < g->n; j++)
        for (int k = column_start[j]; k < column_start[j + 1]; k++)
            if (column_of[rows[k]] != j) node[j].degree++, node[column_of[rows[k]]].degree++;
    for (int i = 0; i < g->n; i++) {
        node[i].start = (int)g->used;
        g->used += (size_t)node[i].degree;
        node[i].weight = 1;
        node[i].last_member = i;
        node[i].mark = node[i].compared = node[i].next_member = g->with_degree[i] = g->with_hash[i] = -1;
    }
    for (int j = 0; j < g->n; j++)
        for (int k = column_start[j]; k < column_start[j + 1]; k++) {
            int i = column_of[rows[k]];
            if (i == j) continue;
            g->pool[node[i].start + node[i].length++] = j;
            g->pool[node[j].start + node[j].length++] = i;
        }
    graph_drop_repeated_edges(g);
    return 0;
}

/* Puts variable i, and those it stands for, next in the order. */
static void graph_emit(mb_graph *g, int i) {
    g->remaining -= g->node[i].weight;
    g->node[i].weight = 0;
    for (; i >= 0; i = g->node[i].next_member) g->order[g->ordered++] = i;
}

static void graph_set_dense_aside(mb_graph *g) {
    double limit = fmax(16, 10 * sqrt(g->n));
    for (int i = g->n - 1; i >= 0; i--) {
        mb_node *v = &g->node[i];
        if (v->length <= limit) continue;
        v->weight = 0;
        g->order[--g->remaining] = i;
        for (int k = 0; k < v->length; k++) g->node[g->pool[v->start + k]].degree--;
    }
}

/* Leaves cause no fill. Taking them breadth first works on a chain from both ends in turn, so the
 * processor overlaps two dependency chains in the factorisation and in each solve. */
static void graph_peel_trees(mb_graph *g) {
    for (int i = 0; i < g->n; i++)
        if (g->node[i].weight && g->node[i].degree <= 1) graph_emit(g, i);
    for (int done = 0; done < g->ordered; done++) {
        const mb_node *leaf = &g->node[g->order[done]];
        for (int k = 0; k < leaf->length; k++) {
            int i = g->pool[leaf->start + k];
            if (g->node[i].weight && --g->node[i].degree <= 1) graph_emit(g, i);
        }
    }
}

static void graph_enlist(mb_graph *g, int i) {
    mb_node *v = &g->node[i];
    v->previous = -1;
    v->next = g->with_degree[v->degree];
    if (v->next >= 0) g->node[v->next].previous = i;
    g->with_degree[v->degree] = i;
    if (v->degree < g->lowest_degree) g->lowest_degree = v->degree;
}

static void graph_delist(mb_graph *g, int i) {
    const mb_node *v = &g->node[i];
    if (v->next >= 0) g->node[v->next].previous = v->previous;
    if (v->previous >= 0) g->node[v->previous].next = v->next;
    else g->with_degree[v->degree] = v->next;
}

/* Appends to the pool those variables of a list that pivot p has not reached yet. */
static void graph_gather(mb_graph *g, int p, int start, int length) {
    for (int k = start; k < start + length; k++) {
        int i = g->pool[k];
        if (!g->node[i].weight || g->node[i].mark == p) continue;
        g->node[i].mark = p;
        graph_delist(g, i);
        g->pool[g->used++] = i;
    }
}

static void graph_form_element(mb_graph *g, int p) {
    mb_node *pivot = &g->node[p];
    int start = (int)g->used;
    for (int k = 0; k < pivot->elements; k++) {
        mb_node *element = &g->node[g->pool[pivot->start + k]];
        if (element->degree) graph_gather(g, p, element->start, element->length);
        element->degree = 0;
    }
    graph_gather(g, p, pivot->start + pivot->elements, pivot->length - pivot->elements);
    pivot->start = start;
    pivot->length = (int)g->used - start;
}

static void graph_measure_overlaps(mb_graph *g, int p, const mb_node *v) {
    for (int k = 0; k < v->elements; k++) {
        mb_node *element = &g->node[g->pool[v->start + k]];
        if (element->mark != p) element->mark = p, element->outside = element->degree;
        element->outside -= v->weight;
    }
}

/* Drops from variable i's list what element p now covers, adds p, and files i under its list's hash. */
static void graph_update_variable(mb_graph *g, int p, int i) {
    mb_node *v = &g->node[i];
    int *list = g->pool + v->start, kept = 0, elements;
    long long outside = 0;
    unsigned hash = 0;
    for (int k = 0; k < v->elements; k++) {
        mb_node *element = &g->node[list[k]];
        if (element->outside <= 0) element->degree = 0;
        else outside += element->outside, hash += (unsigned)list[k], list[kept++] = list[k];
    }
    elements = kept;
    for (int k = v->elements; k < v->length; k++) {
        const mb_node *other = &g->node[list[k]];
        if (other->weight && other->mark != p)
            outside += other->weight, hash += (unsigned)list[k], list[kept++] = list[k];
    }
    if (!outside) {
        graph_emit(g, i);
        return;
    }
    /* There is room: i lost either p itself or an element that p absorbed. */
    if (kept > elements) list[kept] = list[elements];
    list[elements] = p;
    v->elements = elements + 1;
    v->length = kept + 1;
    if (outside < v->degree) v->degree = (int)outside;
    v->previous = (int)(hash % (unsigned)g->n);
    v->next = g->with_hash[v->previous];
    g->with_hash[v->previous] = i;
}

/* Whether `other` has the list of variable i, whose entries have just been stamped. */
static int graph_is_twin(const mb_graph *g, int i, const mb_node *other) {
    if (other->length != g->node[i].length || other->elements != g->node[i].elements) return 0;
    for (int k = 0; k < other->length; k++)
        if (g->node[g->pool[other->start + k]].compared != i) return 0;
    return 1;
}

static void graph_merge_twins(mb_graph *g, int hash) {
    for (int i = g->with_hash[hash]; i >= 0; i = g->node[i].next) {
        mb_node *v = &g->node[i];
        if (!v->weight || v->next < 0) continue;
        for (int k = 0; k < v->length; k++) g->node[g->pool[v->start + k]].compared = i;
        for (int j = v->next; j >= 0; j = g->node[j].next) {
            mb_node *other = &g->node[j];
            if (!other->weight || !graph_is_twin(g, i, other)) continue;
            v->weight += other->weight;
            other->weight = 0;
            g->node[v->last_member].next_member = j;
            v->last_member = other->last_member;
        }
    }
    g->with_hash[hash] = -1;
}

static void graph_finish_element(mb_graph *g, mb_node *element) {
    int *list = g->pool + element->start, kept = 0;
    element->degree = 0;
    for (int k = 0; k < element->length; k++) {
        element->degree += g->node[list[k]].weight;
        if (g->node[list[k]].weight) list[kept++] = list[k];
    }
    element->length = kept;
    g->used = (size_t)element->start + (size_t)kept;
    for (int k = 0; k < kept; k++) {
        mb_node *v = &g->node[list[k]];
        int bound = v->degree + element->degree;
        v->degree = (bound < g->remaining ? bound : g->remaining) - v->weight;
        graph_enlist(g, list[k]);
    }
}

static int graph_eliminate(mb_graph *g, int p) {
    mb_node *pivot = &g->node[p];
    const int *list;
    if (graph_reserve(g, (size_t)g->remaining)) return 1;
    graph_delist(g, p);
    graph_emit(g, p);
    graph_form_element(g, p);
    list = g->pool + pivot->start;
    for (int k = 0; k < pivot->length; k++) graph_measure_overlaps(g, p, &g->node[list[k]]);
    for (int k = 0; k < pivot->length; k++) graph_update_variable(g, p, list[k]);
    for (int k = 0; k < pivot->length; k++)
        if (g->node[list[k]].weight) graph_merge_twins(g, g->node[list[k]].previous);
    graph_finish_element(g, pivot);
    return 0;
}

static int graph_order(mb_graph *g) {
    graph_set_dense_aside(g);
    graph_peel_trees(g);
    for (int i = g->n - 1; i >= 0; i--) {
        g->node[i].compared = -1;
        if (g->node[i].weight) graph_enlist(g, i);
    }
    while (g->remaining > 0) {
        while (g->with_degree[g->lowest_degree] < 0) g->lowest_degree++;
        if (graph_eliminate(g, g->with_degree[g->lowest_degree])) return 1;
    }
    return 0;
}

int mb_order(int n, const int *column_start, const int *rows, const int *column_of, int *order) {
    mb_graph g;
    int failed;
    memset(&g, 0, sizeof g);
    g.n = g.remaining = n;
    g.order = order;
    g.node = calloc((size_t)n + 1, sizeof(mb_node));
    g.with_degree = calloc((size_t)n + 1, sizeof(int));
    g.with_hash = calloc((size_t)n + 1, sizeof(int));
    failed = !g.node || !g.with_degree || !g.with_hash || graph_build(&g, column_start, rows, column_of) ||
             graph_order(&g);
    free(g.node);
    free(g.with_degree);
    free(g.with_hash);
    free(g.pool);
    return failed;
}
