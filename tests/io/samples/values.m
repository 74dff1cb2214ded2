% Octave writes values.txt and values.h5.gz from this script, with one value of each kind.
scalar = 1.5; pair = 1 + 2i; matrix = [1 2 3; 4 5 6]; waves = [1 + 1i, 2]; single_row = single([1 2]);
small = int8([1 2; 3 4]); one_int = int32(4); flag = true; flags = [true false];
steps = 0:0.1:0.3; down = 3:-1:1; identity = eye(2); diagonal = diag([1 2]) * 1i;
shuffle = eye(3)(:, [2 3 1]); thin = sparse([1 0; 0 2.5]); thin_complex = sparse([1i 0]);
thin_flags = sparse([true false]); thin_zero = sparse(2, 3); stack = reshape(1:12, 2, 3, 2);
lines = "one\n# name: two"; accents = 'Régler 中 😀'; block = ['ab'; 'cd']; nothing = []; no_rows = zeros(0, 3);
blank = ''; special = [NaN Inf -Inf NA]; grid = {1, 'b', 3; 4, {}, 6}; many = num2cell(1:12);
records = struct('a', {1, 2}); nested.inner.x = 1; no_fields = struct(); where = find([0 1 1]);
P.A = {-1, -0.5}; P.hA = [0 1]; P.B1 = 1; P.B2 = 1; P.C1 = 1; P.C2 = 1; P.D12 = 1; P.D21 = 1;
