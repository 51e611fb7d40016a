// CUDA graphs. A node is added after those that it depends on, so they run in the order in which they came.
typedef std::function<int()> Node;
typedef std::list<Node> Graph;
struct Launch {
  Kernel* function;
  u32 grid[3], block[3], shared;
  u64** parameters;
};
struct Fill {
  char* to;
  size_t pitch;
  u32 value, size;
  size_t count;
};
static int run_graph(Graph* graph) {
  for (Node& each : *graph)
    if (int error = current->fault ? 0 : each()) return error;
  return 0;
}
static Node node(const Launch* given) {
  std::vector<u64> values;
  for (int n = 0; n < given->function->parameters; n++) values.push_back(*given->parameters[n]);
  return [values, kept = *given]() mutable {
    std::vector<void*> pointers;
    for (u64& each : values) pointers.push_back(&each);
    return launch(kept.function, kept.grid, kept.block, pointers.data());
  };
}
static Node node(const Fill* given) {
  return [f = *given] {
    for (size_t n = 0; n < f.count; n++) memcpy(f.to + n * f.size, &f.value, f.size);
    return 0;
  };
}
static Node node(const u64* copy) {  // a CUDA_MEMCPY3D of one row, by words
  return [to = copy[17], from = copy[6], size = copy[22]] { return memmove((void*)to, (void*)from, size), 0; };
}
#define NODE(add, change, Form)                                              \
  CALL(add, (Node** made, Graph * graph, void*, size_t, const Form* given), \
       *made = &graph->emplace_back(node(given)))                            \
  CALL(change, (Graph*, Node * old, const Form* given), *old = node(given))
NODE(cuGraphAddKernelNode_v2, cuGraphExecKernelNodeSetParams_v2, Launch)
CALL(cuGraphKernelNodeSetParams_v2, (Node* old, const Launch* given), *old = node(given))
NODE(cuGraphAddMemsetNode, cuGraphExecMemsetNodeSetParams, Fill)
NODE(cuGraphAddMemcpyNode, cuGraphExecMemcpyNodeSetParams, u64)
CALL(cuGraphAddNode_v2, (Node** made, Graph* graph, void*, void*, size_t, const int* given),
     if (given[0] != 0 && given[0] != 4) return 801;  // a kernel, or a graph that moves into this one
         * made = &graph->emplace_back(given[0] ? std::bind(run_graph, *(Graph**)(given + 4))
                                                : node((const Launch*)(given + 4))))
CALL(cuGraphCreate, (Graph** made), *made = new Graph)
CALL(cuGraphNodeGetType, (Node*, int* type),
     *type = 0)  // XLA asks only to choose a kind of edge, and edges do not matter here
CALL(cuGraphInstantiateWithFlags, (Graph** made, Graph* graph), *made = graph)
CALL(cuGraphDestroy, (Graph* graph), delete graph)
CALL(cuGraphExecDestroy, ())
QUEUED(cuGraphLaunch, (Graph* graph), return run_graph(graph))
