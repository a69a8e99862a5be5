// A quarter of a 40 x 20 mm plate with a hole of radius 4 mm.
// Mesh it with: gmsh -2 plate.geo

fine = 1.5;
coarse = 6;
Point(1) = {0, 0, 0};
Point(2) = {4, 0, 0, 2 * fine};
Point(3) = {20, 0, 0, coarse};
Point(4) = {20, 10, 0, coarse};
Point(5) = {0, 10, 0, 2 * fine};
Point(6) = {0, 4, 0, fine};
Line(1) = {2, 3};
Line(2) = {3, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

Physical Curve("axis") = {1};
Physical Curve("grip") = {2};
Physical Curve("ligament") = {4};
Physical Surface("plate") = {1};

Mesh.ElementOrder = 2;
